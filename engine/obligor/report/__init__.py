"""Pages, charts and terminal tables for people. This package formats results and computes none."""
