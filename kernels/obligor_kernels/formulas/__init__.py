"""The mathematics of one row or one pair, written once for the CPU and the GPU."""
