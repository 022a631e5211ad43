"""What a policy really gives: its replay, its limits, what follows the horizon, and the trade-off."""
