"""Filling the gaps of daily maps (Bodeker et al. 2021, section 9)."""
