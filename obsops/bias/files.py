"""A fitted correction as a small TOML file."""

import tomllib
from pathlib import Path

import tomli_w
from pydantic import ValidationError

from obsops.bias.bodeker import Bodeker
from obsops.bias.correction import Correction
from obsops.bias.level import Level
from obsops.bias.radiance import Radiance
from obsops.bias.van_der_a import VanDerA
from obsops.bias.van_peet import VanPeet
from obsops.readers import text
from obsops.readers.containers import naming
from transport.exceptions import InputError

FORMAT_VERSION = 2
METHODS: dict[str, type[Correction]] = {
    "van-der-a": VanDerA,
    "bodeker": Bodeker,
    "van-peet": VanPeet,
    "level": Level,
    "radiance": Radiance,
}
_MAX_BYTES = 10_000_000


def to_toml(correction: Correction) -> str:
    keys = correction.model_dump(exclude_none=True)
    # A file that needs nothing of version 2 stays open to programs that know only version 1.
    newer = (
        correction.shrunk
        or correction.method in ("level", "radiance")
        or "sza_step" in keys.get("terms", ())
    )
    return tomli_w.dumps({"format_version": 2 if newer else 1} | keys)


def read(path: Path) -> Correction:
    with naming(str(path)), path.open("rb") as file:
        if len(content := file.read(_MAX_BYTES)) == _MAX_BYTES:
            raise InputError("too large for a bias correction")
        try:
            keys = tomllib.loads(text.decode(content))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"not valid TOML: {error}") from None
        version, method = keys.pop("format_version", None), str(keys.get("method"))
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(f"format version {version} needs a newer version of this program")
        if version not in (1, 2) or method not in METHODS:
            raise InputError(
                "not a bias correction, which has a format_version and a "
                f"method out of {', '.join(METHODS)}"
            )
        try:
            return METHODS[method].model_validate(keys)
        except ValidationError as error:
            first = error.errors()[0]
            key, cause = (
                ".".join(map(str, first["loc"])),
                first["msg"].removeprefix("Value error, "),
            )
            raise InputError(f"{key}: {cause}" if key else cause) from None
