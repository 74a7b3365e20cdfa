"""Fitting bias corrections and tuning errors."""
