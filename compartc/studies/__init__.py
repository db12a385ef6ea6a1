"""Simulations, sweeps, comparisons and fits, with their results."""
