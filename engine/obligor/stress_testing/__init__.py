"""A book under scenarios: PDs, losses, capital and migration."""
