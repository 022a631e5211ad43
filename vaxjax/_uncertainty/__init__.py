"""Priors, draws from a posterior, and runs over those draws."""
