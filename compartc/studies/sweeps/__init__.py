"""Many runs of one model: designs, running them here or on a cluster, and keeping the results."""
