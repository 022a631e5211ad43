"""A module for each command: a scenario in, or what its tool returned in Python, and a `Record` out."""
