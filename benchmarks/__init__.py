"""Speed against the targets and the peers. `python -m benchmarks` runs it all."""
