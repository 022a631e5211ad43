"""Approximate Bayesian computation, which needs no likelihood."""
