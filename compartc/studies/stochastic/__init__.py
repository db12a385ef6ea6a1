"""Stochastic runs: their random streams, whole counts and notes, and what an ensemble of them shows."""
