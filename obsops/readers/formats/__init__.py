"""One module for each format. Every module here is found and used; nothing else lists them.

A module has
- `NAME`, and `STORAGE`, which is "text" or "hdf";
- `recognises(head)`, given the first bytes of a text file or else the open `Hdf`;
- `read(source)`, given the binary stream or the `Hdf`. It yields `Columns` or `Profiles` of
  bounded size, at least once, and raises InputError with the cause.

Modules whose names begin with an underscore hold what a family of formats shares.
"""
