"""Support vector machines. Each solver's outer loop is written once, over the backend."""
