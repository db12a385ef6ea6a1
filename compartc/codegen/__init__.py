"""Lowered model to numba source, and the disk cache of what it compiles to."""
