"""The rows in which people sum up a table: "Total", "Monthly mean" and their like."""

import re
from collections.abc import Iterable

_WORD = (
    r"(sub-?|grand )?totals?|totaal|totale|sum|summe?|gesamt|mean|averages?|avg|median"
    r"|mittel(wert)?|moyenne|promedio|gemiddelde|min(imum)?|max(imum)?|count"
    r"|std\.? ?(dev)?|stdev|standard deviation"
)
_OF = r"all|overall|global|annual|yearly|monthly|daily|station|network|zonal|column"
_LABEL = re.compile(rf"(({_OF}) )?({_WORD})\.?( (of|for|over|all) .*| ?\(.*\)| \d+)? ?[:=]?", re.I)


def is_label(cell: str) -> bool:
    """Whether a cell names a statistic and nothing else, unlike the station "Mount Meany"."""
    return _LABEL.fullmatch(cell.strip(' \t"*')) is not None


def labels_among(column: Iterable[str]) -> set[str]:
    """Those of a column's cells that are such labels. Among station codes, SUM is Summit."""
    cells = set(column)
    labels = set(filter(is_label, cells))
    codes = {cell for cell in cells if re.fullmatch(r"[A-Z]{3}", cell.strip(' "'))}
    return labels - codes if codes - labels else labels


def is_summary(cells: Iterable[str]) -> bool:
    """Whether a row begins with such a label."""
    return is_label(next((cell for cell in cells if cell.strip()), ""))
