"""From a table to values over time: observations, doses and restrictions."""
