"""Looking a run over before it starts, without reading its bulk data."""
