"""Fit the statistics of runs/twin-coupled.toml to its SIMULATED truth of 2005, and print them.

    python -m studies.fitting.coupling

The temperature's limits are the errors of a run without observations. Its half times then make the
stated errors of a run with limb data equal to the actual ones. The correlation with ozone is that
of a free run's 6-hour differences (Ménard et al. 2019, section 3.2).
"""

import numpy as np
import xarray as xr

from studies.fitting.species import BANDS, HPA, at_knots, ratio, rounded
from studies.validation import coupled_twin as twin
from studies.validation.species_twin import by_level, mean_squares
from transport.species import TEMPERATURE

STARTS, DAYS, SPIN_UP, ROUNDS = ("2005-01-15", "2005-07-25"), 20, 8, 3
LATS, BAND = [-75, -45, 0, 45, 75], 12  # degrees: the middles, and the weights' deviation


def errors(keys: dict[str, np.ndarray]) -> xr.Dataset:
    """With limb temperatures, in both winters."""
    given = {f"species.temperature.{k}": np.transpose([HPA, v]) for k, v in keys.items()}
    runs = (twin.fields(start, DAYS, SPIN_UP, twin.only(twin.LIMB) | given) for start in STARTS)
    return sum(mean_squares(run, TEMPERATURE) for run in runs) / len(STARTS)


def correlation(free: list[xr.Dataset]) -> np.ndarray:
    """(pressure, lat), of the differences less their mean at each time of day."""
    steps = [run[["ozone", "temperature"]].diff("time").groupby("time.hour") for run in free]
    both = xr.concat([each - each.mean() for each in steps], "time")
    rho = xr.corr(both.ozone, both.temperature, ("time", "lon")).fillna(0)
    across = np.exp(-0.5 * ((rho.lat.to_numpy()[:, None] - LATS) / BAND) ** 2)
    upward = np.exp(-0.5 * (np.log(HPA[:, None] / rho.level.to_numpy()) / 0.3) ** 2)
    return (
        upward / upward.sum(axis=1, keepdims=True) @ rho.to_numpy() @ (across / across.sum(axis=0))
    )


def main() -> None:
    free = [twin.fields(start, 3 * DAYS, DAYS, twin.only(), "6h") for start in STARTS]
    squares = sum(mean_squares(run, TEMPERATURE) for run in free) / len(free)
    limits = {key: at_knots(by_level(squares, *band).actual) for key, band in BANDS.items()}
    keys = {key: each / (limits["error"] if key != "error" else 1) for key, each in limits.items()}
    keys["half_time"] = np.full(len(HPA), 10.0)
    for _ in range(ROUNDS):
        print("# actual over stated:", (factor := ratio(errors(keys))).round(2), flush=True)
        # The stated error goes with about the square root of its growth.
        keys["half_time"] = (keys["half_time"] / factor**2).clip(0.2, 100)
    for key, values in sorted(keys.items()):
        pairs = (f"[{p:g}, {rounded(v)}]" for p, v in zip(HPA, values, strict=True))
        print(f"{key} = [{', '.join(pairs)}]")
    print(f"\n[coupling.correlation]\npressures = [{', '.join(map(rounded, HPA))}]\nlat = {LATS}")
    print(
        "values = [", *(f"    {row.tolist()}," for row in correlation(free).round(2)), "]", sep="\n"
    )


if __name__ == "__main__":
    main()
