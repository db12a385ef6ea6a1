"""Numerics that know nothing of epidemics."""
