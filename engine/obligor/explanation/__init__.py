"""The reasons for each PD, and what drives a model."""
