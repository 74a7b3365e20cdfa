"""The model at the observations' own times, which lie between the two ends of a step."""

import numpy as np


def lag(first: np.ndarray | None, last: np.ndarray, time: np.ndarray, step: range) -> np.ndarray:
    """What to add to the `last` values (n, ...) of a `step`, to have them at `time`.

    They are linear in time from the `first`, or without those they stand still. For a wave of
    frequency ω the error is at most (ω Δt)² / 8 of its amplitude.
    """
    if first is None:
        return np.zeros_like(last)
    to_come = (step.stop - time) / len(step)
    return to_come.reshape(-1, *[1] * (last.ndim - 1)) * (first - last)
