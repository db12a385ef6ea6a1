"""The data of a fit: observations in model time, and the checks that they suit their expressions."""
