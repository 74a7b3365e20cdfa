"""Reading other providers' CF maps of total ozone, for `validating` and `climate`."""
