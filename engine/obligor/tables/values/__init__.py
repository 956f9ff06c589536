"""Numbers, dates and labels as people write them, in any format of file."""
