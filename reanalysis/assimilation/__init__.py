"""The mathematics of the cycle. It knows no files and no run file. Start with `cycle.py`."""
