"""The parts of the CSV reader, whose entry is `formats/table.py`."""
