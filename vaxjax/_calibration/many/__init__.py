"""Many problems of one shape, on the batch engine."""
