"""One module for each format. `readers.read` finds every module here by itself.

A module has
- `NAME`, and `STORAGE`, which is "text" or "hdf";
- `recognises(head)`, given the first bytes of a text file or else the open `Hdf`;
- `read(source)`, given the binary stream or the `Hdf`. It yields `Columns` or `Profiles` of
  bounded size, at least once, and raises InputError with the cause. The CSV table's also takes
  the order of its dates.

Formats of ground-based total ozone also have `series(stream)`, and `ground.stations` lists them.

Modules whose names begin with an underscore hold what a family of formats shares.
"""
