"""How a run is doing, and how well it fits its observations."""
