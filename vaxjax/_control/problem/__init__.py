"""What may move, and what is wanted."""
