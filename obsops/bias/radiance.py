"""The bias of microwave channels, as a regression of their OmF (Ménard et al. 2019, section 4).

    bias = offset + Σ slope (predictor - its mean)

The predictors are the viewing zenith angle and two thicknesses of the forecast. OmF holds the
instrument's bias minus the forecast's. Assimilated limb temperatures remove most of the latter.
The same regression of their own departures gives the rest, which is taken out.
"""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from obsops.bias.correction import Correction, CorrectionTable
from obsops.radiances import PEAKS, SLABS, Radiances, weighting_functions
from transport.exceptions import InputError

PREDICTORS = "vza", *(f"thickness_{bottom:g}_{top:g}" for bottom, top in SLABS)
_FEWEST = 200  # super-observations of a channel or a layer
_EDGES = np.r_[0, 10 ** (np.arange(-5.5, 18) / 6), 1100]  # hPa: six layers to a decade
LIMB_LAYERS = len(_EDGES) - 1


class Channel(CorrectionTable):
    peak: float  # hPa
    offset: float  # K: the mean bias
    slopes: dict[str, float]  # K a degree, or K a K
    means: dict[str, float]
    count: int
    omf: float  # K: its mean, with what the forecast had left of its own bias
    scatter: float  # K, about the regression


class Radiance(Correction):
    method: Literal["radiance"] = "radiance"
    anchors: list[str]  # the limb sounders that were assimilated during the fit
    channels: list[Channel]

    KIND = "radiances"

    def shift(self, scenes: Radiances, temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`temperature` (n, slab) has the `thicknesses`."""
        values = dict(zip(PREDICTORS, (scenes.vza, *temperature.T), strict=True))
        bias = [
            each.offset + sum(each.slopes[k] * (v - each.means[k]) for k, v in values.items())
            for each in self.channels
        ]
        return -np.transpose(bias), np.zeros(len(scenes))

    def describe(self) -> str:
        heading = f"Anchored by {', '.join(self.anchors)}."
        if not self.anchors:
            heading = "NOT ANCHORED: these are the instrument's biases minus the model's."
        lines = [
            f"  {each.peak:4g} hPa: {each.offset:+.2f} K, "
            + ", ".join(f"{slope:+.4f} by {name}" for name, slope in each.slopes.items())
            + f"; OmF {each.omf:+.2f} ± {each.scatter:.2f} K in {each.count:,} values"
            for each in self.channels
        ]
        return "\n".join([f"The bias of each microwave channel. {heading}", *lines])

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if tuple(each.peak for each in self.channels) != PEAKS:
            raise ValueError(f"the channels should have the peaks {', '.join(map(str, PEAKS))}")
        if any(
            not set(each.slopes) == set(each.means) == set(PREDICTORS) for each in self.channels
        ):
            raise ValueError(f"each channel needs the slopes and means of {', '.join(PREDICTORS)}")
        return self


class Regression:
    """Of OmF in several groups. It keeps only sums, so it takes no more memory as it grows."""

    def __init__(self, groups: int) -> None:
        self._sums = np.zeros((groups, *[len(PREDICTORS) + 2] * 2))  # of 1, those and OmF

    def add(self, group: np.ndarray, predictors: np.ndarray, omf: np.ndarray) -> None:
        """Rows with their `group`, from 0, and their `predictors` (n, 3)."""
        terms = np.column_stack([np.ones(len(omf)), predictors, omf])
        for number in np.unique(group):
            self._sums[number] += (own := terms[group == number]).T @ own

    @property
    def counts(self) -> np.ndarray:
        return self._sums[:, 0, 0].astype(int)

    def solved(self, group: int) -> tuple[np.ndarray, np.ndarray, float]:
        """The constant and then the slopes; 1 and then the predictors' means; and the scatter."""
        moments = self._sums[group] / self.counts[group]
        covariance = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
        # A predictor that never varies, as the angle of a single beam, gets no slope.
        slopes = np.linalg.lstsq(covariance[:-1, :-1], covariance[:-1, -1], rcond=1e-9)[0]
        left = np.sqrt(max(covariance[-1, -1] - slopes @ covariance[:-1, -1], 0))
        return np.r_[moments[0, -1] - slopes @ moments[0, 1:-1], slopes], moments[0, :-1], left


def limb_layer(hpa: np.ndarray) -> np.ndarray:
    """The group of limb temperatures at these pressures, out of LIMB_LAYERS."""
    return _EDGES.searchsorted(hpa).clip(1, LIMB_LAYERS) - 1


def fit(channels: Regression, limb: Regression, anchors: list[str]) -> Radiance:
    """From the OmF of each channel, and the departures of the `anchors` by `limb_layer`."""
    seen, found = np.flatnonzero(limb.counts >= _FEWEST), []
    of_layers = np.zeros((len(PREDICTORS) + 1, LIMB_LAYERS))
    if len(seen):
        known = np.transpose([limb.solved(layer)[0] for layer in seen.tolist()])
        of_layers[:] = [np.interp(range(LIMB_LAYERS), seen, each) for each in known]
    for number, (peak, count) in enumerate(zip(PEAKS, channels.counts.tolist(), strict=True)):
        if count < _FEWEST:
            raise InputError(f"the channel at {peak:g} hPa has {count} values, but needs {_FEWEST}")
        own, means, scatter = channels.solved(number)
        shared = of_layers @ weighting_functions(_EDGES, peak, means[1])
        found.append(
            Channel(
                peak=peak,
                offset=round((own - shared) @ means, 4),
                slopes=dict(zip(PREDICTORS, (own - shared)[1:].round(6).tolist(), strict=True)),
                means=dict(zip(PREDICTORS, means[1:].round(3).tolist(), strict=True)),
                count=count,
                omf=round(own @ means, 4),
                scatter=round(scatter, 3),
            )
        )
    return Radiance(anchors=anchors, channels=found)
