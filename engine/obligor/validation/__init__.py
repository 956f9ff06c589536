"""How good a score is: metrics, tests, comparison and explanation."""
