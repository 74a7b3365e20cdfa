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

SPIN_UP_DAYS, STEPS_AN_HOUR = 100, 2
DU_PER_PPM_HPA = 0.7891

SI = units.SimUnits.from_si()
DAY, METRE, HPA, M_PER_S = (
    float(SI.nondimensionalize(scales.units.Quantity(1.0, name)))
    for name in ("day", "m", "hPa", "m/s")
)
GRID = spherical_harmonic.Grid.T21(radius=SI.radius)
LAYERS = sigma_coordinates.SigmaCoordinates(np.append(0, np.linspace(0.12, 1, 30) ** 4))
# The same waves at the centres of 2.5° cells. Linear interpolation from the core's own 5.6° would
# smooth the truth, and would make the winds diverge near the poles.
FINE = spherical_harmonic.Grid(
    longitude_wavenumbers=GRID.longitude_wavenumbers,
    total_wavenumbers=GRID.total_wavenumbers,
    longitude_nodes=144,
    latitude_nodes=72,
    latitude_spacing="equiangular",
    longitude_offset=np.radians(1.25),
    radius=SI.radius,
)

# dinosaur's arrays are (level, lon, lat), from the top down.
SIGMA, LON, LAT = LAYERS.centers[:, None, None], GRID.longitudes[:, None], GRID.latitudes
LEVELS = 1000 * LAYERS.centers  # hPa
REFERENCE = 270.0  # K: the core holds the departure from this
RIDGE = np.cos(np.radians(4.5 * np.clip(np.degrees(LAT) - 45, -20, 20))) ** 2  # from 25 to 65°N
MOUNTAINS = 4000 * np.cos(LON) ** 2 * RIDGE  # m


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


def surface_pressure(state: primitive.State, grid: spherical_harmonic.Grid) -> jax.Array:
    """hPa, (1, lon, lat)."""
    return jnp.exp(grid.to_nodal(state.log_surface_pressure)) / HPA


def forcing(state: primitive.State, heating: jax.Array, source: float) -> primitive.State:
    """The tendencies of all but the dynamics. `heating` is in K/day, and `source` is 1 or 0."""
    hpa, near_ground = SIGMA * surface_pressure(state, GRID), np.maximum(0, (SIGMA - 0.7) / 0.3)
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
    surface = np.exp(-MOUNTAINS / 8000)[None]
    # The Earth's mean surface pressure, to which the engine would shift any other.
    surface *= 985.5 / np.average(surface[0], weights=GRID.quadrature_weights)
    hpa = SIGMA * surface
    noise = np.random.default_rng(0).normal(0, 0.1, hpa.shape)
    temperature = by_pressure(hpa, {1: 250, 50: 215, 200: 215, 1000: 285}) + noise
    fields = temperature - REFERENCE, np.log(surface * HPA), {"ozone": equilibrium_ozone(hpa)}
    modes = GRID.clip_wavenumbers(GRID.to_modal(fields))
    return primitive.State(0 * modes[0], 0 * modes[0], *modes)


@jax.jit
def on_pressure_levels(state: primitive.State) -> list[jax.Array]:
    """u and v in m/s and the temperature in K, each (level, lon, lat) at `LEVELS` on `FINE`."""
    u, v = spherical_harmonic.vor_div_to_uv_nodal(FINE, state.vorticity, state.divergence, False)
    fields = u / M_PER_S, v / M_PER_S, REFERENCE + FINE.to_nodal(state.temperature_variation)
    log_p = jnp.log(SIGMA * surface_pressure(state, FINE))
    in_columns = jnp.vectorize(partial(jnp.interp, np.log(LEVELS)), signature="(k),(k)->(k)")
    return [in_columns(log_p.T, field.T).T for field in fields]


class Core:
    """It starts with weather of its own. A shallow copy is an independent atmosphere."""

    def __init__(self, time: str | pd.Timestamp) -> None:
        self.state, self.time = at_rest(), pd.Timestamp(time) - pd.Timedelta(days=SPIN_UP_DAYS)
        self.advance(24 * SPIN_UP_DAYS)

    def advance(
        self, hours: int, heating: xr.DataArray | None = None, passive: bool = False
    ) -> None:
        """`heating` (level, lat, lon) is in K/day, on any grid. `passive` ozone has no source."""
        rate = jnp.zeros((len(LEVELS), *GRID.nodal_shape))
        if heating is not None:
            # The σ levels are taken to lie at `LEVELS`, over the mountains too.
            maps = around_the_globe(heating).interp(lon=np.degrees(LON[:, 0]), lat=np.degrees(LAT))
            maps = maps.interp(level=LEVELS, kwargs={"fill_value": 0.0})
            rate += maps.transpose("level", "lon", "lat").to_numpy()
        for _ in range(hours):
            self.state = an_hour_later(self.state, rate, float(not passive))
        self.time += pd.Timedelta(hours=hours)

    def weather(self) -> xr.Dataset:
        """u, v and t (level, lon, lat) on pressure levels, and ps (lon, lat)."""
        u, v, t = on_pressure_levels(self.state)
        fields = {"u": (u, "m/s"), "v": (v, "m/s"), "t": (t, "K")}
        fields["ps"] = surface_pressure(self.state, FINE)[0], "hPa"
        labelled = {name: self._labelled(*field) for name, field in fields.items()}
        return xr.Dataset(labelled, attrs={"title": "SIMULATED weather"})

    def total_ozone(self) -> xr.DataArray:
        """The column of the core's own tracer in DU, (lon, lat)."""
        ppm = FINE.to_nodal(jnp.tensordot(LAYERS.layer_thickness, self.state.tracers["ozone"], 1))
        column = DU_PER_PPM_HPA * ppm * surface_pressure(self.state, FINE)[0]
        return self._labelled(column, "DU").rename("total_ozone")

    def _labelled(self, values: jax.Array, unit: str) -> xr.DataArray:
        lon, lat = np.degrees(FINE.longitudes).round(6), np.degrees(FINE.latitudes).round(6)
        axes = [("level", LEVELS, {"units": "hPa"}), ("lon", lon), ("lat", lat)][-values.ndim :]
        field = xr.DataArray(np.asarray(values), axes, attrs={"units": unit})
        return field.assign_coords(time=self.time)


def around_the_globe(field: xr.DataArray) -> xr.DataArray:
    """With longitudes from just below 0 to just above 360, for interpolation."""
    field = field.assign_coords(lon=field.lon % 360).sortby("lon")
    lon = field.lon.to_numpy()
    return field.pad(lon=1, mode="wrap").assign_coords(lon=[lon[-1] - 360, *lon, lon[0] + 360])
