"""Checked model to equations, R0 and equilibria."""
