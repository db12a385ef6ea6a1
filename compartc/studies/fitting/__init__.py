"""Fitting a model to data: search the ranges, refine the best starts, and say how far to trust the result."""
