"""Whether the lines above a table's header say that its times are not UTC.

Prose is too loose to take a zone from, so this only finds grounds to ask for one.
"""

import re
from collections.abc import Sequence

from obsops.readers.csv.dates import UNCLEAR_ZONES, ZONES

_TIMES_ARE = (
    r"\b(?:time(?:stamp| ?zone)?s?|dates?|hours)(?: (?:are|is|all|given|reported|in))*[ :=(,;]+"
)
_SAYS_LOCAL = re.compile(rf"(?<!crossing ){_TIMES_ARE}local\b", re.I)
_SAYS_UTC = re.compile(rf"(?<!local ){_TIMES_ARE}(?:utc?|gmt)\b(?! ?[+−-] ?\d)", re.I)
_NAMES = "|".join([*(name.upper() for name, hours in ZONES.items() if hours), *UNCLEAR_ZONES])
_HINT = re.compile(
    r"\b(?:(?:local(?: \w+){0,2}|standard|daylight(?: savings?)?|summer) times?\b(?! series)"
    r"|(?:utc?|gmt) ?[+−-] ?(?:0?[1-9]|1[0-4])(?::?[0-5]\d)?\b(?![-/]\d)"
    r"|(?:time ?zone|tz|(?:utc|gmt) offset)[ :=,;]+[+−-]?0?[1-9]"
    rf"|(?:time|zone|tz).*\b(?-i:{_NAMES}"
    r"|(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific)/\w+)\b)"
    rf"|\((?-i:{_NAMES})\)",
    re.I,
)
# These give the time of something else: an orbit, or the writing of the file.
_ORBIT = re.compile(r"equator|crossing|\bnode\b|synchronous|overpass.*\d:\d\d", re.I)
_STAMP = re.compile(r"(creat|generat|download|export|print|modifi|process|updat).*\d:\d\d", re.I)


def not_utc(lines: Sequence[str]) -> tuple[int, str] | None:
    """The number and text of the first line that names local time or a zone other than UTC."""
    texts = [" ".join(line[:1000].replace("_", " ").split()).strip('#%,;" ') for line in lines]
    says_utc = any(_SAYS_UTC.search(clause) for text in texts for clause in _clauses(text))
    for number, text in enumerate(texts, 1):
        # Beside "times are UTC", a zone only says where the station is.
        if _SAYS_LOCAL.search(text) or (not says_utc and any(map(_HINT.search, _clauses(text)))):
            return number, text
    return None


def _clauses(text: str) -> list[str]:
    parts = re.split(r"[.;] |, (?=(?:all )?time)", text)
    return [part for part in parts if not (_ORBIT.search(part) or _STAMP.search(part))]
