"""The Python interface. Bad input raises `InputError`.

Each function imports what it needs when it is called, so that the light commands start quickly.
"""
