"""CUDA kernels and their launches."""
