"""The piece of a bag that `--start` and `--end` name, and the time of day of a moment in it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta

from betamhe_ros.errors import InputError

# A stamp and a receive time that are further apart than this are on different clocks.
_LONGEST_LATENCY = 1.0  # s
_LONGEST_DELAY = 3.0  # s after its scan by which even a slow localizer has published a pose
# Clocks that were never set, and simulated time, count from 1970. These are the years 2001 to 2286.
_EARLIEST_DATE = 1e9  # s
_LATEST_DATE = 1e10  # s
_TIME_OF_DAY = re.compile(r"\d\d:\d\d")
_DATE_AND_TIME = re.compile(r"\d{4}-?\d\d-?\d\d[T ]\d\d")
_FORMS = "seconds from the bag's start, or a time such as 2027-03-04T14:10:00 or 14:10"


@dataclass(frozen=True)
class BagClock:
    """Turns a scan's stamp into the recorder's time, which is the one that people go by."""

    start: float = 0.0  # s, when the bag's first message was received
    offset: float = 0.0  # s from the stamps' clock to the recorder's, or 0 if they are one clock

    @classmethod
    def of(cls, start: float, stamp: float, received: float) -> BagClock:
        """`stamp` and `received` are those of any one scan."""
        return cls(start, offset=0.0 if _on_one_clock(stamp, received) else received - stamp)

    def seconds(self, stamp: float) -> float:
        """Give the seconds from the bag's start, as `--start` takes them."""
        return stamp + self.offset - self.start

    def stamp(self, stated: float, received: float | None) -> float:
        """Give a message's time on the scans' clock, even if its stamp is missing or not on it."""
        if received is None:
            return stated
        arrival = received - self.offset
        return stated if stated and abs(arrival - stated) < _LONGEST_DELAY else arrival

    def date(self, stamp: float) -> datetime | None:
        """Give the time in this computer's zone, or None if the recorder's clock was not set."""
        return _date(stamp + self.offset)


@dataclass(frozen=True)
class TimeSpan:
    """A piece of a bag, in seconds on the recorder's clock."""

    start: float = -math.inf
    end: float = math.inf

    def holds(self, stamp: float, received: float) -> bool:
        """A message counts by its stamp, unless that is on another clock."""
        moment = stamp if _on_one_clock(stamp, received) else received
        return self.start <= moment <= self.end


@dataclass(frozen=True)
class BagPiece:
    """`--start` and `--end` as the user typed them. An empty one leaves that end open."""

    start: str = ""
    end: str = ""

    def __post_init__(self) -> None:
        start = _parse("--start", self.start)
        end = _parse("--end", self.end)
        if isinstance(start, float) and isinstance(end, float) and end <= start:
            raise InputError(f"--end {self.end} must be later than --start {self.start}")

    def __bool__(self) -> bool:
        return bool(self.start or self.end)

    def __str__(self) -> str:
        flags = {"--start": self.start, "--end": self.end}
        return " ".join(f"{flag} {text}" for flag, text in flags.items() if text)

    def within(self, bag: TimeSpan) -> TimeSpan:
        """Place this piece in a bag that runs from `bag.start` to `bag.end`."""
        start = _placed(_parse("--start", self.start), bag) if self.start else -math.inf
        end = _placed(_parse("--end", self.end), bag) if self.end else math.inf
        if end <= start:
            raise InputError(f"--end {self.end} must be later than --start {self.start}")
        return TimeSpan(start, end)


def describe_span(bag: TimeSpan) -> str:
    """Say how long a bag lasts, and when it was recorded."""
    length = f"{bag.end - bag.start:,.1f} s"
    start = _date(bag.start)
    end = _date(bag.end)
    if start is None or end is None:
        return f"the bag lasts {length}, and its clock gives no time of day"
    times = [moment.isoformat(timespec="seconds") for moment in (start, end)]
    return f"the bag lasts {length}, from {times[0]} to {times[1]}"


def _parse(flag: str, text: str) -> float | datetime | time | None:
    if not text:
        return None
    typed = text.strip().upper()
    try:
        if _TIME_OF_DAY.match(typed):
            return time.fromisoformat(_for_python_3_10(typed))
        if _DATE_AND_TIME.match(typed):
            return datetime.fromisoformat(_for_python_3_10(typed))
        if 0 <= float(typed) < math.inf:
            return float(typed)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{flag} takes {_FORMS}, not {text!r}")


def _for_python_3_10(text: str) -> str:
    """It reads only a zone such as +01:00, and only three or six decimals."""
    text = re.sub(r"Z$", "+00:00", text)
    text = re.sub(
        r"(:\d\d(?:[.,]\d+)?[+-]\d\d):?(\d\d)?$", lambda m: f"{m[1]}:{m[2] or '00'}", text
    )
    return re.sub(r"[.,](\d+)", lambda match: "." + match[1].ljust(6, "0")[:6], text)


def _placed(moment: float | datetime | time | None, bag: TimeSpan) -> float:
    """A time with no zone is in this computer's. A time with no date is the nearest to the bag."""
    if isinstance(moment, float):
        return bag.start + moment
    first_day = _date(bag.start)
    if moment is None or first_day is None:
        raise InputError(f"{describe_span(bag)}; give --start and --end in seconds")
    if isinstance(moment, datetime):
        try:
            return moment.timestamp()
        except (ValueError, OverflowError):
            raise InputError(f"{moment.isoformat()} is not in it: {describe_span(bag)}") from None
    days = [first_day.date() + timedelta(days=count) for count in (-1, 0, 1)]
    candidates = [datetime.combine(day, moment).timestamp() for day in days]
    return min(candidates, key=lambda each: max(bag.start - each, each - bag.end, 0.0))


def _on_one_clock(stamp: float, received: float) -> bool:
    return abs(received - stamp) < _LONGEST_LATENCY


def _date(seconds: float) -> datetime | None:
    if not _EARLIEST_DATE <= seconds < _LATEST_DATE:
        return None
    return datetime.fromtimestamp(seconds).astimezone()
