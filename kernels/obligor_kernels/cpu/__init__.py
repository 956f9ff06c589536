"""SIMD loops over blocks of rows, on threads."""
