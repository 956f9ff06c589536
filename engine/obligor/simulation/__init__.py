"""The distribution of a book's default losses."""
