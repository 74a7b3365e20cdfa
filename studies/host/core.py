"""A SIMULATED atmosphere in a lasting January, on the spectral dynamical core `dinosaur`.

The troposphere is Held and Suarez's (1994), and the stratosphere Polvani and Kushner's (2002).
Two northern mountains make planetary waves. Nothing here comes from the engine.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from dinosaur import coordinate_systems, scales, sigma_coordinates, spherical_harmonic, units
from dinosaur import primitive_equations as primitive
from dinosaur import time_integration as stepping

SPIN_UP_DAYS, STEPS_AN_HOUR = 120, 2
DU_PER_PPM_HPA = 0.7891

SI = units.SimUnits.from_si()
DAY, METRE, HPA, M_PER_S = (
    float(SI.nondimensionalize(scales.units.Quantity(1.0, name)))
    for name in ("day", "m", "hPa", "m/s")
)
GRID = spherical_harmonic.Grid.T21(radius=SI.radius)
LAYERS = sigma_coordinates.SigmaCoordinates(np.append(0, np.linspace(0.12, 1, 30) ** 4))
# The same waves at the centres of 2° cells, so that sampling them does not smooth them.
FINE = spherical_harmonic.Grid(
    longitude_wavenumbers=GRID.longitude_wavenumbers,
    total_wavenumbers=GRID.total_wavenumbers,
    longitude_nodes=180,
    latitude_nodes=90,
    latitude_spacing="equiangular",
    longitude_offset=np.radians(1),
)

# dinosaur's arrays are (level, lon, lat), from the top down.
SIGMA, LON, LAT = LAYERS.centers[:, None, None], GRID.longitudes[:, None], GRID.latitudes
LEVELS = 1000 * LAYERS.centers  # hPa
REFERENCE = 270.0  # K: the core holds the departure from this
MOUNTAINS = (
    3000 * np.cos(2 * LON) * np.cos(np.clip(LAT / np.radians(20) - 2.25, -1, 1) * np.pi / 2) ** 2
)


def by_pressure(hpa: jax.Array, table: dict[float, float]) -> jax.Array:
    """The values of {hPa: value}, joined in log pressure and level beyond the ends."""
    return jnp.interp(jnp.log(hpa), np.log(list(table)), np.array(list(table.values()), float))


def equilibrium_temperature(hpa: jax.Array) -> jax.Array:
    """K, at pressures (level, lon, lat). Over the north pole it falls by 4 K/km above 100 hPa."""
    standard = by_pressure(
        hpa, {0.04: 214.65, 0.67: 270.65, 1.11: 270.65, 8.68: 228.65, 54.7: 216.65}
    )
    vortex = 216.65 * (hpa / 100) ** (287 * 0.004 / 9.81)
    polar = (1 + np.tanh((np.degrees(LAT) - 50) / 10)) / 2
    sin, log_p = np.sin(LAT), jnp.log(hpa / 1000)
    potential = 315 - 60 * sin**2 - 10 * sin - 10 * log_p * (1 - sin**2)
    troposphere = jnp.maximum(216.65, potential * jnp.exp(SI.kappa * log_p))
    return jnp.where(hpa < 100, standard + polar * (vortex - standard), troposphere)


def equilibrium_ozone(hpa: jax.Array) -> jax.Array:
    """ppm, at pressures (level, lon, lat). The layer lies lower toward the poles."""
    tropics = {0.1: 1, 1: 3.5, 5: 8.5, 10: 9.5, 30: 4.2, 50: 1.8, 100: 0.25, 200: 0.05, 900: 0.03}
    poles = {0.1: 1, 1: 3.5, 5: 6, 10: 5, 30: 4, 50: 3.5, 100: 1.8, 200: 0.5, 400: 0.06, 900: 0.03}
    return np.cos(LAT) ** 2 * by_pressure(hpa, tropics) + np.sin(LAT) ** 2 * by_pressure(hpa, poles)


def surface_pressure(state: primitive.State) -> jax.Array:
    """hPa, (1, lon, lat)."""
    return jnp.exp(GRID.to_nodal(state.log_surface_pressure)) / HPA


def forcing(state: primitive.State, heating: jax.Array, source: float) -> primitive.State:
    """The tendencies of all but the dynamics. `heating` is in K/day, and `source` is 1 or 0."""
    hpa, near_ground = SIGMA * surface_pressure(state), np.maximum(0, (SIGMA - 0.7) / 0.3)
    sponge = 2 * np.maximum(0, 1 - SIGMA / 0.001) ** 2
    drag = (near_ground + sponge) / DAY
    rate = 1 / 40 + (1 / 4 - 1 / 40) * near_ground * np.cos(LAT) ** 4
    temperature = REFERENCE + GRID.to_nodal(state.temperature_variation)
    warming = heating + rate * (equilibrium_temperature(hpa) - temperature)
    days = by_pressure(hpa, {3: 1, 10: 10, 50: 100, 200: 100, 400: 15})
    making = source * (equilibrium_ozone(hpa) - GRID.to_nodal(state.tracers["ozone"])) / days
    warming, making = GRID.clip_wavenumbers(GRID.to_modal((warming / DAY, making / DAY)))
    still = jnp.zeros_like(state.log_surface_pressure)
    return primitive.State(
        -drag * state.vorticity, -drag * state.divergence, warming, still, {"ozone": making}
    )


@jax.jit
def an_hour_later(state: primitive.State, heating: jax.Array, source: float) -> primitive.State:
    coords, dt = coordinate_systems.CoordinateSystem(GRID, LAYERS), DAY / 24 / STEPS_AN_HOUR
    ground = primitive.truncated_modal_orography(MOUNTAINS * METRE, coords)
    dynamics = primitive.PrimitiveEquationsSigma(
        np.full(len(LEVELS), REFERENCE), ground, coords, SI
    )
    physics = stepping.ExplicitODE.from_functions(partial(forcing, heating=heating, source=source))
    step = stepping.imex_rk_sil3(stepping.compose_equations([dynamics, physics]), dt)
    diffusion = stepping.horizontal_diffusion_step_filter(GRID, dt, tau=DAY / 3, order=3)
    return stepping.repeated(stepping.step_with_filters(step, [diffusion]), STEPS_AN_HOUR)(state)


def at_rest() -> primitive.State:
    """With a little noise in the temperature, from which the storms grow."""
    surface = 985.5 * np.exp(-MOUNTAINS / 8000)[None]
    hpa = SIGMA * surface
    noise = np.random.default_rng(0).normal(0, 0.1, hpa.shape)
    temperature = by_pressure(hpa, {1: 250, 50: 215, 200: 215, 1000: 285}) + noise
    fields = temperature - REFERENCE, np.log(surface * HPA), {"ozone": equilibrium_ozone(hpa)}
    modes = GRID.clip_wavenumbers(GRID.to_modal(fields))
    return primitive.State(0 * modes[0], 0 * modes[0], *modes)


@jax.jit
def on_pressure_levels(state: primitive.State) -> list[jax.Array]:
    """u and v in m/s and the temperature in K, each (level, lon, lat) at `LEVELS`."""
    u, v = spherical_harmonic.vor_div_to_uv_nodal(GRID, state.vorticity, state.divergence, False)
    fields = u / M_PER_S, v / M_PER_S, REFERENCE + GRID.to_nodal(state.temperature_variation)
    log_p = jnp.log(SIGMA * surface_pressure(state))
    in_columns = jnp.vectorize(partial(jnp.interp, np.log(LEVELS)), signature="(k),(k)->(k)")
    return [in_columns(log_p.T, field.T).T for field in fields]


@jax.jit
def column(state: primitive.State) -> jax.Array:
    """DU, (lon, lat) on `FINE`."""
    ppm = jnp.tensordot(LAYERS.layer_thickness, state.tracers["ozone"], 1)
    return (
        DU_PER_PPM_HPA
        * FINE.to_nodal(ppm)
        * jnp.exp(FINE.to_nodal(state.log_surface_pressure[0]))
        / HPA
    )


class Core:
    """It starts with weather of its own. A shallow copy is an independent atmosphere."""

    def __init__(self, time: str) -> None:
        self.state, self.time = at_rest(), pd.Timestamp(time) - pd.Timedelta(days=SPIN_UP_DAYS)
        self.advance(24 * SPIN_UP_DAYS)

    def advance(
        self, hours: int, heating: xr.DataArray | None = None, passive: bool = False
    ) -> None:
        """`heating` is in K/day, on any global (level, lat, lon). A `passive` tracer has no source."""
        rate = jnp.zeros((len(LEVELS), *GRID.nodal_shape))
        if heating is not None:
            rate += on_core_grid(heating).transpose("level", "lon", "lat").to_numpy()
        for _ in range(hours):
            self.state = an_hour_later(self.state, rate, float(not passive))
        self.time += pd.Timedelta(hours=hours)

    def weather(self) -> xr.Dataset:
        """u, v and t (level, lon, lat) on pressure levels, and ps (lon, lat), on the core's grid."""
        data = xr.Dataset(
            coords=self._coords(GRID) | {"level": ("level", LEVELS, {"units": "hPa"})}
        )
        fields = on_pressure_levels(self.state)
        for name, unit, field in zip("uvt", ("m/s", "m/s", "K"), fields, strict=True):
            data[name] = ("level", "lon", "lat"), np.asarray(field), {"units": unit}
        data["ps"] = ("lon", "lat"), np.asarray(surface_pressure(self.state)[0]), {"units": "hPa"}
        return data.assign_attrs(title="SIMULATED weather")

    def total_ozone(self) -> xr.DataArray:
        """The column of the core's own tracer in DU, (lon, lat) every 2°."""
        values = np.asarray(column(self.state))
        return xr.DataArray(
            values, self._coords(FINE), ("lon", "lat"), "total_ozone", {"units": "DU"}
        )

    def _coords(self, grid: spherical_harmonic.Grid) -> dict:
        lon, lat = np.degrees(grid.longitudes).round(6), np.degrees(grid.latitudes).round(6)
        return {"time": self.time, "lon": lon, "lat": lat}


def around_the_globe(field: xr.DataArray) -> xr.DataArray:
    """With longitudes from just below 0 to just above 360, for interpolation."""
    field = field.assign_coords(lon=field.lon % 360).sortby("lon")
    ends = [
        field.isel(lon=[n]).assign_coords(lon=field.lon[[n]] + turn)
        for n, turn in ((-1, -360), (0, 360))
    ]
    return xr.concat([ends[0], field, ends[1]], "lon")


def on_core_grid(field: xr.DataArray) -> xr.DataArray:
    """A field (level, lat, lon) at the core's points. Its σ levels are taken to be at `LEVELS`."""
    field = around_the_globe(field).interp(lon=np.degrees(LON[:, 0]), lat=np.degrees(LAT))
    return field.interp(level=LEVELS, kwargs={"fill_value": 0.0})
