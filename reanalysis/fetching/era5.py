"""ERA5 from a public Zarr store, made into prepared meteorology as it arrives."""

import asyncio
import math
import warnings
from collections.abc import AsyncIterator, Iterable
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr
from zarr.abc.store import Store
from zarr.core.buffer import Buffer, BufferPrototype

from obsops.paths import find_any
from reanalysis.fetching import archives
from reanalysis.fetching.client import Absent, Client
from reanalysis.fetching.jobs import FetchJob, folder_of
from reanalysis.runfile.settings import Period, Settings
from reanalysis.store import prepared
from transport.exceptions import InputError
from transport.meteorology.files.fields import Opened, fields_in
from transport.meteorology.files.source import Files
from transport.times import DAY, HOUR, first_to_last

_EVERY = 6 * HOUR
_PACKED = 0.75  # of its size, roughly, that a prepared store takes


def job(settings: Settings, client: Client) -> FetchJob:
    """A store for each month's days that are lacking, so a new start loses one month at most."""
    keys, (start, end) = settings.meteorology, settings.period.span
    job = FetchJob(
        "meteorology", folder_of("meteorology", keys.files), unit="month", side_by_side=False
    )
    lacking = np.ones((end - start) // DAY, bool)
    days = start // DAY + np.arange(len(lacking))
    for path in find_any("meteorology.files", keys.files):
        first, stop = prepared.span_of(path, settings)
        covered = (days * DAY >= first) & (days * DAY < stop)
        lacking[covered], job.present = False, job.present + bool(covered.any())
    if not lacking.any():
        return job

    url, days = archives.ERA5[keys.fetch], days[lacking]
    dataset, times = _open(client, url)
    if days[0] * DAY < times[times != -1].min() or (days[-1] + 1) * DAY > times.max() + _EVERY:
        raise InputError(f"{url}: it holds only {first_to_last(times[times != -1] // DAY)}")
    months = days.astype("M8[D]").astype("M8[M]")
    for _, own in groupby(enumerate(days.tolist()), lambda n: (n[1] - n[0], months[n[0]])):
        piece = [day for _, day in own]
        span = piece[0] * DAY, (piece[-1] + 1) * DAY
        rows = np.flatnonzero((times >= span[0]) & (times <= span[1]) & (times % _EVERY == 0))
        job.tasks.append(
            partial(_prepare, Opened(url, dataset.isel(time=rows)), settings, span, job)
        )
        job.transfer += sum(_bytes(dataset[name], rows) for name in archives.ERA5_VARIABLES)
        grid = settings.grid
        cells = grid.levels * math.prod(grid.horizontal.shape)
        job.disk += _PACKED * len(rows) * 3 * cells * np.dtype(grid.precision).itemsize
    return job


def _open(client: Client, url: str) -> tuple[xr.Dataset, np.ndarray]:
    """The variables needed, not yet read, and their times in s, which are -1 in the padding."""
    options: dict[str, Any] = {"chunks": None, "decode_times": False, "decode_timedelta": False}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the hundreds of other variables
            whole = xr.open_zarr(_Remote(client, url), consolidated=True, zarr_format=2, **options)
        dataset = whole[list(archives.ERA5_VARIABLES)]
    except (FileNotFoundError, KeyError, ValueError) as error:
        raise InputError(f"{url}: not a Zarr store with ERA5's winds ({error})") from None
    if len(fields := fields_in(Opened(url, dataset))) < len(archives.ERA5_VARIABLES):
        raise InputError(f"{url}: its winds and temperature are not on levels")
    return dataset, fields[0].times


def _bytes(variable: xr.DataArray, rows: np.ndarray) -> float:
    """In the chunks that hold these times, before compression."""
    per_chunk = variable.encoding["preferred_chunks"]["time"]
    return len(np.unique(rows // per_chunk)) * per_chunk * variable.nbytes / variable.sizes["time"]


def _prepare(source: Opened, settings: Settings, span: tuple[int, int], job: FetchJob) -> None:
    period, grid = Period.spanning(*span), settings.grid
    files = Files([source], grid.horizontal, grid.vertical, span, grid.precision)
    job.folder.mkdir(parents=True, exist_ok=True)
    path = job.folder / f"{period.start}_{period.end}.zarr"
    prepared.write(path, files, settings.model_copy(update={"period": period}), False)


class _Remote(Store):
    """A store behind the `client`. An array's last chunk is kept: it may hold more times."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, client: Client, url: str) -> None:
        super().__init__(read_only=True)
        self._client, self._url = client, url
        self._last: dict[str, tuple[str, bytes]] = {}

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: Any = None
    ) -> Buffer | None:
        array, name = key.partition("/")[0], key.rpartition("/")[2]
        known, content = self._last.get(array, ("", b""))
        if known != key:
            try:
                content = await asyncio.to_thread(self._client.content, f"{self._url}/{key}")
            except Absent:
                if name.startswith(".") or name == "zarr.json":
                    return None
                raise InputError(f"the provider lacks {key}") from None  # zarr would fill it in
            self._last[array] = key, content
        return prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, Any]]
    ) -> list[Buffer | None]:
        raise NotImplementedError  # only sharded arrays need it, and format 2 has none

    async def exists(self, key: str) -> bool:
        raise NotImplementedError

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self, prefix: str = "") -> AsyncIterator[str]:
        raise NotImplementedError  # the consolidated metadata name every array

    list_prefix = list_dir = list
