"""A model in, a `Run` out: the vector field, steps, dense output, error control and Rt."""
