"""From an input with labels to a calibrated model."""
