"""Our cut-down compiler and cache, which use private interfaces of numba."""
