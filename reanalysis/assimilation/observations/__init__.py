"""From a batch of observations to innovations: correct, screen, super-observe."""
