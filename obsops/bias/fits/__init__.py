"""Estimating the stored corrections. Each module has the name of the one that it estimates."""
