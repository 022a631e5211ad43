"""What a user declares: the model, its parameters, schedules, flows and outcomes, and the checks on them."""
