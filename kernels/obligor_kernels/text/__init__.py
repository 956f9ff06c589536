"""Loops over text. Files are the host's work whichever device computes, so they have no twins."""
