"""Whole steps as generated code, for small models without indices, with the state in registers.

The solver's own steppers go through memory at every stage, which for these models takes most of the time.
"""
