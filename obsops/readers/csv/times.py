"""The time of each row of a table, from the one or more columns that give it."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, tzinfo
from itertools import compress

import numpy as np
import pandas as pd

from obsops.readers.csv import dates as dates
from obsops.readers.csv.cells import BLANK, Cells
from obsops.readers.csv.units import Notation
from transport.exceptions import InputError
from transport.times import DAY, HOUR

_FIRST, _LAST = -25_567 * DAY, 84_006 * DAY  # 1900 and 2200
_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?(e\+?\d\d?)?", re.I)
_OWN_CLOCK = re.compile(r"\dT\d|\d ?[ap]\.?m\b", re.I)  # says itself which half of the day
NAME_THE_ZONE = "name the zone in the header, as in 'time (UTC)' or 'time (UTC+10)'"
_SETTLE = (
    'set date_order = "day-first" or "month-first" under [[observations]], '
    "or --date-order for reanalysis inspect"
)


class UnsettledOrder(InputError):
    """A date has more than one reading, and no row so far tells which is meant."""


class Times:
    """Reads the times of one table, all in one order of day and month."""

    def __init__(
        self, notations: Mapping[str, Notation], order: str | None, stray_clock: str | None
    ) -> None:
        """`notations` has each column that gives a part of the time; `order` is the setting."""
        self._notations, self._stray_clock = notations, stray_clock
        self._order, self._because = order, "date_order says"
        for stated in (each.order for each in notations.values() if each.order):
            if self._order not in (None, stated):
                raise ValueError(f"its dates are {stated}, but {self._because} {self._order}")
            self._order, self._because = stated, "the header says"
        zones = {each.zone for each in notations.values() if each.zone or each.local}
        if len(zones) > 1:
            raise ValueError("its date and time are in different time zones")
        self._zone: tzinfo | None = zones.pop() if zones else UTC  # None for local time
        self.assumed_utc = False  # for some row, because nothing named a zone
        self.hours: set[int] = set()  # as written; 0 for a clock that needs no AM or PM
        self._shifted = False  # some row, by its AM or PM

    def seconds(self, columns: Mapping[str, Cells], needed: np.ndarray) -> np.ndarray:
        """The time of each row that is `needed`."""
        parts = {role: columns[role] for role in self._notations}
        if parts.keys() == {"time"} and self._zone == UTC and not self._notations["time"].tick:
            seconds, done = _iso(parts["time"])
            self._note_iso(parts["time"], seconds, done & needed)
        else:
            seconds, done = np.zeros(len(needed), np.int64), np.zeros(len(needed), bool)
        for row in np.flatnonzero(~done).tolist():
            texts = {role: cells.cells[row].strip() for role, cells in parts.items()}
            first = next(iter(parts.values()))
            try:
                if needed[row]:
                    seconds[row] = self._time(texts, first.lines[row])
                else:
                    self._learn(texts, first.lines[row])
            except (ValueError, UnsettledOrder) as error:
                kind = UnsettledOrder if isinstance(error, UnsettledOrder) else InputError
                shown = " ".join(texts.values())[:60]
                raise kind(f"line {first.lines[row]}: time {shown!r} {error}") from None
        return seconds[needed]

    def _note_iso(self, column: Cells, seconds: np.ndarray, used: np.ndarray) -> None:
        if not (self.assumed_utc or self._names_a_zone):
            self.assumed_utc = not all(map(_has_zone, compress(column.cells, used)))
        if 0 not in self.hours:
            self.hours.update(np.unique(seconds[used] % DAY // HOUR).tolist())
            if any("T" in cell or _has_zone(cell) for cell in compress(column.cells, used)):
                self.hours.add(0)

    def settle(self, columns: Mapping[str, Cells]) -> bool:
        """Look for a date that has one reading only, and tell whether the order is now known."""
        for role in (role for role in ("date", "time") if role in columns):
            for cell, line in zip(columns[role].cells, columns[role].lines, strict=True):
                self._learn({role: cell}, line)
        return self._order is not None

    def _learn(self, texts: Mapping[str, str], line: int) -> None:
        for role in ("date", "time") if self._order is None else ():
            with suppress(ValueError, UnsettledOrder):
                self._day(dates.split(texts.get(role, "")).date, line)

    def _day(self, text: str, line: int) -> int:
        try:
            days = dates.readings(text)
        except ValueError:
            if not _NUMBER.fullmatch(text):
                raise
            raise ValueError(
                "is a bare number; format the cells as dates and times, or say what it counts in "
                "the header, as in 'time (days since 1899-12-30)' for a spreadsheet's numbers"
            ) from None
        if dates.ANY_ORDER in days:
            return days[dates.ANY_ORDER]
        if self._order is None:
            if len(days) == 1:
                self._order, self._because = next(iter(days)), f"line {line} is"
            elif len(set(days.values())) == 1:  # 03/03/2005
                return next(iter(days.values()))
            else:
                ways = " or ".join(days)
                raise UnsettledOrder(f"is ambiguous, {ways}, and no row settles it; {_SETTLE}")
        if self._order not in days:
            raise ValueError(f"is not {self._order}, as {self._because}")
        return days[self._order]

    def _time(self, texts: Mapping[str, str], line: int) -> int:
        written = [self._written(role, texts[role]) for role in ("date", "time") if role in texts]
        counted = [each for each in written if isinstance(each, int)]
        parts = [each for each in written if not isinstance(each, int)]
        days = {self._day(part.date, line) for part in parts if part.date}
        days |= {time - time % DAY for time in counted}
        if from_numbers := _date_of(texts):
            days.add(self._day(from_numbers, line))
        if len(days) != 1:
            raise ValueError("has two different dates" if days else dates.NOT_A_TIME)

        # Spreadsheets and pandas give a date alone the time 00:00.
        clocks = [part.clock for part in parts if part.clock is not None]
        clocks += [time % DAY for time in counted]
        if "hour" in texts:
            hours = self._hours(texts)
            if not any(clocks) or max(clocks) // HOUR != hours // HOUR:
                clocks.append(hours)
        if len(set(clocks) - {0}) > 1:
            raise ValueError("has two different times of day")
        if not clocks and self._stray_clock and "time" not in texts:
            raise ValueError(
                f"has no time of day; if the column {self._stray_clock!r} holds it, name that "
                "'time', and otherwise name the column of dates so"
            )
        zone = next((part.zone for part in parts if part.zone), None)
        clock = max(clocks, default=0)
        is_count = bool(counted) and not parts
        cell = texts.get("time") or texts.get("hour") or texts.get("date", "")
        is_plain = not (zone or is_count or _OWN_CLOCK.search(cell))
        self.hours.add(clock // HOUR if is_plain else 0)
        if clocks and "am_pm" in texts:
            clock = self._in_half(clock, texts["am_pm"], is_plain)
        if is_count and any(each.anchored for each in self._notations.values()):
            zone = UTC
        return dates.to_utc(days.pop() + clock, zone or self._zone_of(texts))

    def _in_half(self, clock: int, text: str, is_plain: bool) -> int:
        """The time of day that `clock` is with the cell of a column of AM and PM."""
        half = dates.half_of_day(text)
        if half is None and is_plain and HOUR <= clock < 13 * HOUR:
            raise ValueError("needs AM or PM")
        meant = clock % (DAY // 2) + DAY // 2 * (half == "pm") if half else clock
        self._shifted |= meant != clock
        # Beside a clock of 24 hours, the column may be the station's morning and afternoon.
        if self._shifted and (min(self.hours) < 1 or max(self.hours) > 12):
            raise ValueError(
                "shows that the times do not need the column of AM and PM, which contradicts "
                "some of them; correct them, or remove that column"
            )
        return meant

    def _written(self, role: str, text: str) -> dates.Written | int:
        """The parts of a cell, or the time if the cell counts from an epoch."""
        notation = self._notations[role]
        if text.lower() in BLANK:
            raise ValueError(dates.NOT_A_TIME)
        if notation.digits and text.isdecimal() and len(text) <= notation.digits:
            return dates.split(":".join(re.findall("..", text.zfill(notation.digits))))
        if not (notation.tick and _NUMBER.fullmatch(text)):
            return dates.split(text)
        # To the nearest second, because a fraction of a day is rarely exact.
        count = round(min(abs(float(text.replace(",", "."))), 1e18) * notation.tick)
        count *= -1 if text[0] == "-" else 1
        if notation.epoch is None:
            if not 0 <= count <= DAY:
                raise ValueError("is not a time of day in the header's unit")
            return dates.Written(clock=count)
        if not _FIRST <= notation.epoch + count < _LAST:
            raise ValueError("is not in the years 1900 to 2199")
        return notation.epoch + count

    def _hours(self, texts: Mapping[str, str]) -> int:
        """The time of day from columns of hours, minutes and seconds."""
        clock = 0.0
        for role, size, limit in ("hour", HOUR, 24), ("minute", 60, 59.999), ("second", 1, 61):
            text = texts.get(role, "0")
            if role == "hour" and (self._notations[role].digits or not _NUMBER.fullmatch(text)):
                written = self._written(role, text)
                if isinstance(written, int) or written.clock is None or written.zone:
                    raise ValueError(dates.NOT_A_TIME)
                return written.clock
            number = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else -1
            if not 0 <= number <= limit:
                raise ValueError(f"has no valid {role}")
            clock += size * number
        return round(clock)

    def _zone_of(self, texts: Mapping[str, str]) -> tzinfo:
        if "zone" in texts:
            # Beside "time (UTC)", such a column only says where the station is.
            return self._zone if self._zone and self._names_a_zone else self._offset(texts["zone"])
        if self._zone is None:
            raise ValueError("is local time; name the zone in the header, as in 'time (UTC+1)'")
        self.assumed_utc = self.assumed_utc or not self._names_a_zone
        return self._zone

    def _offset(self, text: str) -> tzinfo:
        """The zone in a cell of a column of zones."""
        notation, text = self._notations["zone"], text.replace(",", ".").replace("−", "-")
        if _NUMBER.fullmatch(text):
            if notation.tick:
                text = f"{float(text) * notation.tick / HOUR:+.9f}"
            elif notation.digits == 4:
                text = f"{float(text):+05.0f}"
            elif re.fullmatch(r"[+-]?\d{3}", text):  # 330 is 5:30 or 3:30
                raise ValueError("has an unclear offset; add (min) or (hhmm) to its column's name")
        return dates.zone("+" * text[:1].isdigit() + text)

    @property
    def _names_a_zone(self) -> bool:
        return any(notation.zone for notation in self._notations.values())


def _date_of(texts: Mapping[str, str]) -> str | None:
    """The date from columns of year, month and day, or of year and day of the year."""
    if "year" not in texts:
        return None
    year, month, day, ordinal = (
        re.sub(r"[.,]0*$", "", texts.get(role, ""))
        for role in ("year", "month", "day", "day_of_year")
    )
    if "month" in texts and "day" in texts:
        if len(year) != 4:
            raise ValueError("needs a year of four digits")
        return f"{year}-{month}-{day}"
    return f"{year}-{ordinal:0>3}" if "day_of_year" in texts else None


def _has_zone(iso: str) -> bool:
    return "Z" in iso or "+" in iso or "-" in iso.lstrip()[10:]


def _iso(column: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The times, and which of them are ISO 8601: the usual case, so all at once."""
    times = pd.to_datetime(column.cells, format="ISO8601", utc=True, errors="coerce")
    seconds = times.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)
    lengths = np.fromiter(map(len, map(str.strip, column.cells)), int, len(seconds))
    return seconds, (lengths >= 8) & (seconds >= _FIRST) & (seconds < _LAST)  # not "2005" or "now"
