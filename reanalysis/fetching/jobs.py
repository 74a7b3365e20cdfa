"""What has to be fetched for each instrument's days, and from NCEP."""

import filecmp
import logging
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from pathlib import Path
from urllib.parse import urlsplit

from requests.utils import get_netrc_auth

from obsops import catalogue
from obsops.sought import WHICHEVER
from reanalysis.fetching import archives, cmr, ledger, listing
from reanalysis.fetching.client import Absent, Client
from reanalysis.fetching.listing import name_in
from reanalysis.runfile.observations import Observations
from reanalysis.runfile.settings import Settings
from transport.exceptions import InputError
from transport.meteorology.files.fields import fields_in
from transport.times import DAY, date_of

log = logging.getLogger(__name__)


@dataclass
class FetchJob:
    """One source: an instrument, the meteorology, the stations or a proxy."""

    name: str
    folder: Path
    tasks: list[Callable[[], None]] = field(default_factory=list)  # each may raise Absent
    transfer: float = 0  # bytes
    disk: float = 0
    present: int = 0  # of such pieces as the tasks get
    absent: int = 0  # what the provider does not have
    absent_unit: str = "day(s)"
    unit: str = "file"
    side_by_side: bool = True
    after: Callable[[], None] = lambda: None
    refusals: list[str] = field(default_factory=list)  # about the years that it goes without


def folder_of(key: str, files: list[str]) -> Path:
    if not ledger.is_one_folder(files):
        raise InputError(f"{key}.files: to fetch into it, it has to name one folder")
    return Path(files[0])


def renew(
    client: Client,
    url: str,
    path: Path,
    check: Callable[[Path], object],
    versions: Iterable[Path] = (),
) -> None:
    """Download to `path`. The file's other `versions` go once it has passed the `check`."""

    def accept(new: Path) -> None:
        check(new)
        if path.exists() and filecmp.cmp(path, new, shallow=False):
            # A run goes by this time, and would read the file again.
            os.utime(new, ns=(path.stat().st_atime_ns, path.stat().st_mtime_ns))
        for old in set(versions) - {path}:
            log.info("%s is replaced by %s.", old, path.name)
            old.unlink(missing_ok=True)

    client.download(url, path, accept)


def daily(table: Observations, span: tuple[int, int], client: Client) -> FetchJob:
    archive = archives.OBSERVATIONS[table.fetch]
    days = ledger.wanted(table, *table.read_span(*span))
    job = FetchJob(table.name, folder_of(f"observations.{table.name}", table.files))
    there = ledger.parts_in(job.folder, archive)
    offers: dict[Path, ledger.Offer] = {}
    damaged: list[str] = []

    def get(url: str, folder: Path, versions: list[Path]) -> None:
        name, unusable = name_in(url), offers[folder].unusable
        try:
            renew(client, url, folder / name, partial(_check, url), versions)
        except Absent as cause:
            damaged.extend(cause.args[1:])
            unusable += [name] * (name not in unusable)
            raise

    def after() -> None:
        if not job.present and len(damaged) == len(job.tasks) > 3:
            raise InputError(f"none of the files can be read: {damaged[0]}")
        for folder, offer in offers.items():
            ledger.write(folder, offer)

    job.after = after
    job.absent_unit += " or orbit(s)" * ("<orbit>" in archive.name)
    if archive.collection:
        cmr.require_extra()
    for year, own in groupby(days, lambda day: date_of(day * DAY).year):
        try:
            urls = listing.of_year(client, archive, year)
        except InputError as error:
            job.refusals.append(str(error))
            continue
        folder, due = job.folder / str(year), set(own)
        offer = ledger.Offer.of({part: name_in(url) for part, url in urls.items()})
        offer.unusable = before.unusable if (before := ledger.read(folder)) else []
        offers[folder] = offer
        job.absent += sum(day <= ledger.settled() for day in due - set(offer.files))
        for part in sorted(part for part in urls if part[0] in due):
            versions = there.get(part, [])
            if any(name_in(urls[part]) in (path.name, path.stem) for path in versions):
                job.present += 1
            else:
                job.tasks.append(partial(get, urls[part], folder, versions))
    job.transfer = job.disk = archive.size * len(job.tasks)
    has_login = client.mirror or get_netrc_auth(f"https://{archives.EARTHDATA}")
    if job.tasks and archive.collection and not has_login:
        log.warning(
            "%s needs an Earthdata login, and ~/.netrc has none for %s.",
            job.name,
            archives.EARTHDATA,
        )
    return job


def ncep(settings: Settings, client: Client) -> FetchJob:
    """Whole years, as they are. That of a file which has grown since is fetched again."""
    job = FetchJob(
        "meteorology", folder_of("meteorology", settings.meteorology.files), side_by_side=False
    )
    if any(job.folder.glob("*.zarr")):
        raise InputError(f"{job.folder}: it holds prepared stores; give NCEP a folder of its own")
    for year in range(settings.period.start.year, settings.period.end.year + 1):
        for name in archives.NCEP_FILES:
            url = f"{archives.NCEP}{name}.{year}.nc"
            path = job.folder / Path(urlsplit(url).path).name
            try:
                size = client.size(url)
            except Absent:
                raise InputError(f"{url}: the provider has no such file") from None
            if path.exists() and size in (0, path.stat().st_size):
                job.present += 1
            else:
                job.tasks.append(partial(client.download, url, path, fields_in))
                job.transfer = job.disk = job.disk + size
    return job


def _check(url: str, path: Path) -> None:
    """A file that came whole and still cannot be read is the provider's, and counts as absent."""
    try:
        catalogue.describe(path, catalogue.Options(gas=WHICHEVER))
    except InputError as error:
        cause = f"{url}{str(error).removeprefix(str(path))}"
        log.warning("%s. It is left out.", cause)
        raise Absent(url, cause) from None
