"""The trend regression (Bodeker et al. 2021, section 10)."""
