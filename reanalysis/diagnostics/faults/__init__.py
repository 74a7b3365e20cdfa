"""Checks of total ozone that say when and where a run went wrong. Start with `search`."""
