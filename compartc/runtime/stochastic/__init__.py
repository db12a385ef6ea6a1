"""Linking and launching the kernel of stochastic runs."""
