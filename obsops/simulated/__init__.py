"""Simulated instruments, which look at the true atmosphere of a twin experiment."""
