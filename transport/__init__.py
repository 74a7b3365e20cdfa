"""The forecast model: grid, moments, mass fluxes and winds. Internal: use `reanalysis`."""

import os

# HDF5 cannot write a file where it cannot lock it, as on Cray DVS and some NFS mounts. It reads
# this when it is first loaded.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
