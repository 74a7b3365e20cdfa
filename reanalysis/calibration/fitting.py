"""`reanalysis bias fit`: one pass through a run file's observations, beside the ground's."""

import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

from obsops.bias import files
from obsops.bias.correction import Correction
from obsops.bias.fits import bodeker, level, van_der_a, van_peet
from obsops.catalogue import Catalogue
from reanalysis import display
from reanalysis.calibration import radiances, roles
from reanalysis.calibration.matching import Matches
from reanalysis.runfile.settings import Settings
from reanalysis.store import outputs
from transport.exceptions import InputError

# For each instrument, its file and the call that fits it; and why others cannot be fitted.
_Fits = tuple[Mapping[str, tuple[Path, Callable[[], Correction]]], list[str]]


@dataclass(frozen=True)
class FitRequest:
    """What to fit. Without a `method`, each instrument gets the usual one of its kind."""

    method: str | None
    instruments: Sequence[str]
    terms: Sequence[str] | None
    station_offsets: bool
    steps: Sequence[date]
    reference: str | None

    def __post_init__(self) -> None:
        if self.method and self.method not in files.METHODS:
            hint = "; anchors are set in the run file" * (self.method == "anchor")
            raise InputError(f"method: {self.method!r} is none of {', '.join(files.METHODS)}{hint}")
        owners: dict[str, dict[str, object]] = {
            "van-der-a": {"terms": self.terms, "station-offsets": self.station_offsets},
            "bodeker": {"step": self.steps, "reference": self.reference},
        }
        for method, options in owners.items():
            for name, value in options.items():
                if value and method != (self.method or "van-der-a"):
                    raise InputError(f"--{name} needs --method {method}")
        if unknown := [term for term in self.terms or () if term not in van_der_a.TERMS]:
            raise InputError(f"terms: {unknown[0]!r} is none of {', '.join(van_der_a.TERMS)}")


def fit(
    settings: Settings, request: FitRequest, out: Path, progress: bool
) -> dict[Path, Correction]:
    """Fit each instrument, and write its correction into the folder `out`."""
    outputs.spare(out)
    channels = _microwave(settings, request)
    done: dict[Path, Correction] = {}
    with display.notices(progress), tempfile.TemporaryDirectory() as spool:
        source = _of_radiances if channels else _of_ozone
        fits, failures = source(
            settings,
            replace(request, instruments=channels or request.instruments),
            out,
            Path(spool),
            progress,
        )
        for name, (path, fitted) in fits.items():
            try:
                correction = fitted()
            except InputError as error:
                failures.append(f"{name}: {error}")
                continue
            labels = {"instrument": name, "simulated": settings.simulated}
            done[path] = correction.model_copy(update=labels)
            outputs.write(path, files.to_toml(done[path]).encode())
    if failures:
        written = f". Written: {', '.join(map(str, done))}" if done else ""
        raise InputError("; ".join(failures) + written)
    return done


def _microwave(settings: Settings, request: FitRequest) -> list[str]:
    """The microwave sounders to fit. Unless others are asked for, a run file's own come first."""
    own = [table.name for table in settings.observations if table.is_microwave]
    named = list(dict.fromkeys(request.instruments))
    as_ozone = request.method not in (None, "radiance") or request.terms or request.station_offsets
    if not (
        request.method == "radiance" or set(named) & set(own) or (own and not (named or as_ozone))
    ):
        return []
    if as_ozone:
        raise InputError('microwave channels have the method "radiance", which takes no options')
    if others := [name for name in named if name not in own]:
        raise InputError(f"{others[0]} has no microwave channels; fit it by itself")
    if not own:
        raise InputError('the method "radiance" needs an instrument with retrieval = "amsu-a"')
    return named or own


def _of_radiances(
    settings: Settings, request: FitRequest, out: Path, spool: Path, progress: bool
) -> _Fits:
    paths = _paths(out, list(request.instruments))
    out.mkdir(parents=True, exist_ok=True)
    fits = radiances.fits(settings, request.instruments, spool, progress)
    return {name: (path, fits[name]) for name, path in paths.items()}, []


def _of_ozone(
    settings: Settings, request: FitRequest, out: Path, spool: Path, progress: bool
) -> _Fits:
    method = request.method or ("van-der-a" if request.terms or request.station_offsets else None)
    known = Catalogue(spool / "catalogue.json")
    parts = roles.assign(settings, request.instruments, method, request.reference, known, progress)
    matches = Matches(parts, request.reference, spool)
    if method:
        matches.keep(profiles=method == "van-peet", required=request.instruments)
    failures = [f"{name}: {why}" for name, why in matches.drop_unmatched().items()]
    if paths := _paths(out, matches.names):
        out.mkdir(parents=True, exist_ok=True)
        matches.collect(progress)
    fits = {name: (path, partial(_fit, matches, name, request)) for name, path in paths.items()}
    return fits, failures


def _fit(matches: Matches, name: str, request: FitRequest) -> Correction:
    if name in matches.standards:
        return level.fit(*matches.through_ties(name))
    if name in matches.sondes:
        return van_peet.fit(matches.sondes[name])
    if request.reference:
        return bodeker.fit_to_reference(matches.zonal[name], request.reference, request.steps)
    if request.method == "bodeker":
        return bodeker.fit(matches.overpasses(name), request.steps)
    return van_der_a.fit(matches.overpasses(name), request.terms, request.station_offsets)


def _paths(out: Path, names: list[str]) -> dict[str, Path]:
    """A new file for each instrument."""
    stems = {name: re.sub(r"\W+", "-", name).strip("-") or "instrument" for name in names}
    paths = {name: out / f"{stem}.toml" for name, stem in stems.items()}
    for name, path in paths.items():
        if path.exists():
            raise InputError(f"{path} is there already; move it away or choose another --out")
        if [stem.lower() for stem in stems.values()].count(stems[name].lower()) > 1:
            raise InputError(f"{path}: two instruments would share it; fit them one at a time")
    return paths
