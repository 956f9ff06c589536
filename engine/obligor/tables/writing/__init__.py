"""One writer for each format. `sinks` chooses among them."""
