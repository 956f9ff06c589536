"""An input, opened with its model and its loans, which every command consumes."""
