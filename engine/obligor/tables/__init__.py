"""Files and frames in and out, and the vocabulary of columns."""
