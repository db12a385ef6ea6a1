"""Stochastic runs of a continuous-time Markov chain: `direct`, `sum_tree` and `euler_multinomial`, under one driver.

A path is constant between jumps. Outputs and measures only look at it: they draw no number and split no step.
"""
