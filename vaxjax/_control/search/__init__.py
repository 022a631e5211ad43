"""Local optima of a goal, on a coarse step."""
