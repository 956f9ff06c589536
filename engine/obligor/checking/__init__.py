"""What `check` does: it reads files as the other commands would, and computes no PD."""
