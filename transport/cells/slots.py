"""Where a cell's air and each of its moments lie. `transport/moments.py` defines them."""

AIR, MEAN, X, Y, XX, YY, XY, Z, ZZ, XZ, YZ = range(11)
