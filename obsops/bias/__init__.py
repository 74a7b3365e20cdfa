"""Bias corrections: fitted beforehand and kept in a file, or estimated inside the cycle."""
