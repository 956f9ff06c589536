"""Writing each row of a book with its PD, and the summary of those rows."""
