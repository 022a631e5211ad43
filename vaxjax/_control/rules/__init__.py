"""Controls that react: their form, their tuning, and what they are set beside."""
