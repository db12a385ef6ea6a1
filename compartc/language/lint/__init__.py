"""Warnings of common modelling mistakes, in a model that has no errors."""
