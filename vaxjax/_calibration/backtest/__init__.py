"""Forecasts from a row of origins, each fitted to the data up to then, and their scores."""
