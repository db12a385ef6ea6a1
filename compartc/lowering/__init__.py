"""Checked model to loops over run-time data, with their derivatives."""
