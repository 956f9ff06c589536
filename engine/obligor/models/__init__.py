"""Default risk from accounts: ratios, classifiers, calibration and the model file."""
