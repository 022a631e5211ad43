"""NUTS in learnt coordinates, from each mode."""
