"""Files and frames in and out. This package knows nothing of credit."""
