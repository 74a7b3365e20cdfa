"""Linear ozone chemistry: its tables, and the step that applies them."""
