"""The 3D model on real and on idealised winds: what the tests and `layered.py` measure."""

from pathlib import Path

import numpy as np
import xarray as xr

from studies.validation import flows
from transport.building import layered_model
from transport.cells.slots import MEAN
from transport.chemistry import Chemistry, builtin
from transport.chemistry.linear import on_layers
from transport.grid import EARTH_RADIUS, Grid, unit_vectors
from transport.levels import ATMOSPHERE, Levels
from transport.meteorology.files import averaging
from transport.meteorology.files.source import Files
from transport.meteorology.layered import Layered
from transport.model import FreeRun
from transport.moments import Tracer
from transport.times import DAY, STEP

NCEP_START = 18993 * DAY  # 1 January 2022


def passive_model(paths: list[Path], grid: Grid, levels: Levels, start: int, days: int) -> FreeRun:
    source = Files(paths, grid, levels, (start, start + days * DAY), "f4", need_temperature=False)
    weather = Layered(source, grid, levels, "f4")
    coefficients = on_layers(builtin.table(), grid, levels)
    return layered_model(grid, levels, weather, Chemistry(), coefficients, start, "f4")


def advance(model: FreeRun, start: int, days: int) -> None:
    for time in range(start, start + days * DAY, STEP):
        model.step(time)


def ncep(data: Path) -> list[Path]:
    return sorted((data / "meteorology" / "ncep-2022-01").iterdir())


def potential_vorticity(data: Path, day: int, model: FreeRun) -> np.ndarray:
    """Ertel's PV from NCEP's winds and temperature, in PVU, in the model's cells north of 10°N."""
    folder = data / "meteorology" / "ncep-2022-01"
    u, v, t = (
        xr.load_dataset(folder / f"{name}_2022_day5.nc")[name][day].sortby("level").astype(float)
        for name in ("uwnd", "vwnd", "air")
    )
    metres, phi = np.radians(1e3 * EARTH_RADIUS), np.radians(u.lat.clip(-88.75, 88.75))
    theta = t * (1000 / t.level) ** 0.2857

    def east(f: xr.DataArray) -> xr.DataArray:
        return (f.roll(lon=-1) - f.roll(lon=1)) / (5 * metres * np.cos(phi))

    def north(f: xr.DataArray) -> xr.DataArray:
        return f.differentiate("lat") / metres

    def down(f: xr.DataArray) -> xr.DataArray:
        return f.differentiate("level") / 100

    spin = east(v) - north(u * np.cos(phi)) / np.cos(phi) + 1.4584e-4 * np.sin(phi)
    pv = -9.81e6 * (spin * down(theta) - down(v) * east(theta) + down(u) * north(theta))
    grid, air = model.ozone.grid, model.ozone.air
    cells = averaging.onto(averaging.CELLS, grid, pv.clip(0).values, u.lat.values, u.lon.values)
    edges = np.cumsum(np.insert(air, 0, 0, axis=0), axis=0, dtype=float) * ATMOSPHERE / grid.area
    pressure = 100 * u.level.values[:, None, None] + 0 * cells
    return averaging.layer_means(cells, pressure, edges)


def pv_against_persistence(data: Path, day: int) -> float:
    """A day's forecast error over persistence's, from 200 to 50 hPa north of 30°N."""
    grid, levels, start = Grid.spaced(2, 3), Levels.subset(44), NCEP_START + day * DAY
    model = passive_model(ncep(data), grid, levels, start, 1)
    today = potential_vorticity(data, day, model)
    model.ozone.cells[:, :, MEAN:] = 0
    for cells, field in zip(model.ozone.cells, today, strict=True):
        cells[:, MEAN : MEAN + 6] = Tracer.from_column(grid, field).cells[0, :, MEAN:]
    advance(model, start, 1)
    tomorrow = potential_vorticity(data, day + 1, model)
    where = np.ix_((levels.middles > 5000) & (levels.middles < 20_000), grid.lat > 30)
    scale = tomorrow[where].mean(axis=(1, 2), keepdims=True)
    forecast, persistence = (
        np.sum(grid.area[grid.lat > 30] * ((field - tomorrow)[where] / scale) ** 2)
        for field in (model.ozone.mean, today)
    )
    return float(np.sqrt(forecast / persistence))


def rotating_winds(days: float = 12) -> xr.Dataset:
    """One turn over the poles in `days`, laid out as the CDS writes ERA5."""
    lat, lon = np.linspace(90, -90, 121), np.arange(0, 360, 1.5)
    phi, lam = np.radians(lat)[:, None], np.radians(lon)
    speed, levels = 2e3 * np.pi * EARTH_RADIUS / (days * DAY), np.ones((1, 3, 1, 1))
    dims = "valid_time", "pressure_level", "latitude", "longitude"
    fields = {
        "u": (dims, levels * speed * np.sin(phi) * np.cos(lam), {"units": "m s**-1"}),
        "v": (dims, levels * -speed * np.sin(lam) * phi**0, {"units": "m s**-1"}),
    }
    pressure = ("pressure_level", [1000.0, 100, 1], {"units": "hPa"})
    axes = [np.datetime64(0, "ns")], pressure, lat, lon
    return xr.Dataset(fields, dict(zip(dims, axes, strict=True)))


def with_ground(winds: xr.Dataset, hpa: float) -> xr.Dataset:
    """With the same surface pressure everywhere."""
    ground = xr.full_like(winds.u.isel(pressure_level=0, drop=True), 100 * hpa)
    return winds.assign(sp=ground.assign_attrs(units="Pa"))


def bell_error(folder: Path) -> float:
    """The l2 error of Williamson's cosine bell after a turn over the poles, at 2°×3°."""
    with_ground(rotating_winds(), ATMOSPHERE / 100).to_netcdf(folder / "rotation.nc")
    grid = Grid.spaced(2, 3)
    model = passive_model([folder / "rotation.nc"], grid, Levels.subset(3), 0, 12)

    def bell(points: np.ndarray) -> np.ndarray:
        distance = np.arccos(np.clip(points @ unit_vectors(0, -90), -1, 1))
        return 500 * (1 + np.cos(3 * np.pi * np.minimum(distance, 1 / 3)))

    model.ozone.cells[:, :, MEAN:] = flows.project(grid, bell, np.float32, 3).cells[:, :, MEAN:]
    start = model.ozone.column()
    advance(model, 0, 12)
    return flows.l2_error(model.ozone.column(), start, grid)
