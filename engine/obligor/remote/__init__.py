"""Buckets and databases. Commands work on local copies, so nothing else knows of either."""
