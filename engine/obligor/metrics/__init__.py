"""Measures and tests on plain arrays."""
