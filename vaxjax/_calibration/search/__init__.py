"""Best fits: the modes of a posterior, and the least of a plain loss."""
