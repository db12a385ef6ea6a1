"""From the values of a batch of runs to its numbers: the choice of method, the threads, and why a run failed."""
