"""UTC as astropy counts it: the fraction of an MJD is of its own day, which may have 86,401 s.

So a difference of MJDs is not always a duration. ``steady`` days, all of 86,400 s, are; they
equal the MJD since the latest leap second. Each function but the last two also takes arrays.
"""

from __future__ import annotations

from typing import Any

import erfa
import numpy as np

DAY_S = 86_400.0
MJD_ZERO = 2_400_000.5  # as a Julian date

_TABLE = erfa.leap_seconds.get()
_TABLE = _TABLE[_TABLE["year"] >= 1972]  # before then UTC had no whole steps
_LEAP_DAYS = erfa.cal2jd(_TABLE["year"], _TABLE["month"], 1)[1][1:] - 1
# The start and the end of each of those days, and how far steady time is ahead then.
_KNOTS_MJD = np.add.outer(_LEAP_DAYS, [0, 1]).ravel()
_AHEAD_DAYS = (_TABLE["tai_utc"].repeat(2)[1:-1] - _TABLE["tai_utc"][-1]) / DAY_S


def to_steady(mjd: Any) -> Any:
    if isinstance(mjd, float) and mjd >= _KNOTS_MJD[-1]:  # a live search asks for each block
        return mjd
    return mjd + _plain(np.interp(mjd, _KNOTS_MJD, _AHEAD_DAYS))


def from_steady(days: Any) -> Any:
    if isinstance(days, float) and days >= _KNOTS_MJD[-1]:
        return days
    return days - _plain(np.interp(days, _KNOTS_MJD + _AHEAD_DAYS, _AHEAD_DAYS))


def after(mjd: Any, seconds: Any) -> Any:
    return from_steady(to_steady(mjd) + seconds / DAY_S)


def seconds_between(first_mjd: Any, last_mjd: Any) -> Any:
    return (to_steady(last_mjd) - to_steady(first_mjd)) * DAY_S


def to_clock(mjd: Any) -> Any:
    """The day plus the time on the clock over 86,400 s, as Unix and casacore count."""
    return mjd + _leap_share(mjd) / DAY_S


def from_clock(days: Any) -> Any:
    return days - _leap_share(days) / (DAY_S + 1)


def _leap_share(days: Any) -> Any:
    """The part of the day that has passed, if it ends with a leap second; otherwise 0."""
    day = np.floor(days)
    leaps = np.isin(day, _LEAP_DAYS) if np.ndim(day) else day in _LEAP_DAYS  # isin is slow to start
    return _plain((days - day) * leaps)


def _plain(value: Any) -> Any:
    return value if np.ndim(value) else float(value)


def utc_text(mjd: float, decimals: int = 3, separator: str = " ") -> str:
    """Such as ``2016-12-31 23:59:60.500``, rounded."""
    if not -678_575 <= mjd < 2_973_483:  # the years 1 to 9999
        return f"MJD {mjd}"
    # The ufunc does not warn of years that the table of leap seconds does not reach.
    year, month, day, time, _ = erfa.ufunc.d2dtf(b"UTC", decimals, MJD_ZERO, mjd)
    hour, minute, second, fraction = time.item()
    text = f"{year:04d}-{month:02d}-{day:02d}{separator}{hour:02d}:{minute:02d}:{second:02d}"
    return f"{text}.{fraction:0{decimals}d}" if decimals else text


def utc_stamp(mjd: float) -> str:
    """Such as ``20161231T235960_500000``, for ids and file names."""
    return utc_text(mjd, 6, "T").translate(str.maketrans(".", "_", "-:"))
