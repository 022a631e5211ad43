"""A model, its priors and its data as one density, and the vector in which it is explored."""
