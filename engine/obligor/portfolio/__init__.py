"""A book of firms as a whole."""
