"""Training: the steps that turn an input with labels into a calibrated model."""
