"""What became of an observation."""

from enum import IntEnum

STATUSES = 32  # room in checkpoints and in the keys of super-observations


class Status(IntEnum):
    """The numbers are stored: add to them, never change them."""

    ASSIMILATED = 0
    MONITORED = 1
    OUT_OF_RANGE = 2
    LOW_SUN = 3
    FAR_FROM_FORECAST = 4
    CLOUDY = 5
    PRESSURES_OUT_OF_ORDER = 6
    KERNEL_OR_PRIOR_NOT_FINITE = 7
    COVARIANCE_NOT_POSITIVE_DEFINITE = 8
    KERNEL_TRANSPOSED = 9
    NO_BIAS_ESTIMATE = 10
