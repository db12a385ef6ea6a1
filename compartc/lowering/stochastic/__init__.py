"""A model as a continuous-time Markov chain, whose flows are jumps of whole individuals."""
