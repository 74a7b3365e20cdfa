"""Making a run: the loop, resuming, and its status."""
