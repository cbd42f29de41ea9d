"""Predictions of a solve's memory and time on any number of ranks, from the shape of the problem alone."""
