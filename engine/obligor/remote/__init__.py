"""Buckets and databases. Commands work on local copies; only the night uses either directly."""
