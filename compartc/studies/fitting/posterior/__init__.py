"""The posterior of a fit: its density, Laplace approximations, the sampler, diagnostics and summaries."""
