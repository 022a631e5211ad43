"""What draws predict, in the data and past them, and how well."""
