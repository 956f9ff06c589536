"""Transition matrices, from the ratings that firms had over time."""
