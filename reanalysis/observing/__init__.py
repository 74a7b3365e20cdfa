"""One window of observations on its way through the cycle: screened, joined, and reported."""
