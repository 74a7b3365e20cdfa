"""Running stretches of a period side by side, and joining them."""
