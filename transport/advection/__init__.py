"""Prather's (1986) flux-form advection on the sphere."""
