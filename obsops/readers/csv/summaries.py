"""Taking the rows of totals and means out of a table."""

import logging
import re
from collections.abc import Iterator
from itertools import chain, islice

from obsops.readers.csv.header import Header
from obsops.readers.csv.qualifiers import SAMPLE
from obsops.readers.formats._cell import NUMBER, with_point
from obsops.readers.summaries import is_label, labels_among

_NAMES_A_ROW = re.compile(r"station|site|name|location|place|label|instrument|^\W*(id)?\W*$", re.I)

_log = logging.getLogger(__name__)


def without_summaries(rows: Iterator[list], header: Header, name: str) -> Iterator[list]:
    """The `rows`, each of which ends with its line number, that are not labelled as summaries."""
    first = list(islice(rows, SAMPLE))
    places = {n for n, title in enumerate(header.cells) if _NAMES_A_ROW.search(title)}
    places |= {0} & {each.place for each in header.columns}
    places |= {each.place for each in header.columns if each.role in ("time", "date", "year")}
    # A column that says "total" or "mean" in every row describes the observations themselves.
    places = {n for n in places if not all(is_label(row[n]) for row in first)}
    rows = chain(first, rows)
    lines: list[int] = []
    while some := list(islice(rows, SAMPLE)):
        for place in places:
            # Testing the first character spares most times and numbers the slower pattern.
            words = {row[place] for row in some if not row[place][:1].isdigit()}
            if labels := labels_among(words):
                found = {row[-1] for row in some if row[place] in labels and _has_number(row)}
                some = [row for row in some if row[-1] not in found]
                lines += found
        yield from some
    if lines:
        more = f" and {len(lines) - 1:,} more" * (len(lines) > 1)
        _log.warning("%s: left out as a summary of other rows: line %d%s.", name, min(lines), more)


def _has_number(row: list) -> bool:
    """A row of units has none, though it may say "min"."""
    return any(NUMBER.fullmatch(with_point(cell.strip())) for cell in row[:-1])
