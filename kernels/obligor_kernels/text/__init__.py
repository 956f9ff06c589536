"""Kernels for text. `splitting` and `decimals` run on a CPU; a GPU uses `cuda.delimited`."""
