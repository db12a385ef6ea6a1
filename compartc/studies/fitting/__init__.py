"""Fitting a model to data: by maximum likelihood or by sampling the posterior, and projections from either."""
