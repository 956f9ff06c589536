"""Scenarios and their shocks, and the files that they are read from."""
