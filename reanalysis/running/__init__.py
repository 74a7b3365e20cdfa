"""Carrying out a run: setting it up, showing its progress, and stopping it safely."""
