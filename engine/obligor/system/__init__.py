"""What the machine offers: threads, workers, devices, paths and atomic files."""
