"""Default risk from market data."""
