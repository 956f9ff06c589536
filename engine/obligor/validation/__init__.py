"""Validating a score, comparing kinds of model, and explaining one."""
