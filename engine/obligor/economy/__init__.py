"""From the economy to PDs: the link, and its fit to an observed series."""
