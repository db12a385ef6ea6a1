"""Linking and launching the kernel of random runs."""
