"""The forecast's errors: their growth and their correlations."""
