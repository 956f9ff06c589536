"""What the columns of a table mean: the vocabulary of credit, units and plausibility."""
