"""The nightly job: a whole portfolio, published whole or not at all."""
