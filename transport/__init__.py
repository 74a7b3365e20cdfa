"""The forecast model: grid, moments, mass fluxes and winds. Internal: use `reanalysis`."""
