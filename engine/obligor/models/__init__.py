"""What a model file holds, and how it scores. Fitting is in `training`."""
