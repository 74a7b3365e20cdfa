"""Ground stations as a reference for satellites (van der A et al. 2010, section 2)."""
