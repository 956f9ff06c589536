"""A book through the market and a model, to PDs and a summary."""
