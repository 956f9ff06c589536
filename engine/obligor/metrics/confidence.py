"""The level of every confidence interval."""

Z_95 = 1.959964  # Φ⁻¹(0.975)
