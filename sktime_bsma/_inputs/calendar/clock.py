"""Between zoned stamps and what the wall clock shows."""

from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from sktime_bsma._inputs.calendar.frequency import ONE_HOUR, duration


def wall_clock(stamps: pd.DatetimeIndex) -> np.ndarray:
    """Return what the local clock shows at each stamp."""
    return (stamps if stamps.tz is None else stamps.tz_localize(None)).to_numpy()


def instants(stamps: pd.DatetimeIndex) -> np.ndarray:
    """Return zoned stamps in UTC, and naive ones as they are."""
    return (stamps if stamps.tz is None else stamps.tz_convert(None)).to_numpy()


def in_zone(wall: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """Place local times in a zone: a repeated one at its first pass, a skipped one just after."""
    return wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")


def localized(wall: np.ndarray, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Turn local times into stamps with the zone and the unit of `like`."""
    stamps = pd.DatetimeIndex(wall).as_unit(like.unit)
    return stamps if like.tz is None else in_zone(stamps, like.tz)


def is_absolute(step: Any) -> bool:
    """Tell whether a step is a fixed time, whatever the local clock does."""
    return isinstance(step, offsets.Tick) and not isinstance(step, offsets.Day)


def on_the_wall(length: pd.Timedelta) -> Any:
    """Return the step of this length, under a day, on the wall clock."""
    hours, rest = divmod(length, ONE_HOUR)
    return pd.DateOffset(seconds=length.seconds) if rest else pd.DateOffset(hours=hours)


def has_local_clock(stamps: pd.DatetimeIndex, step: Any) -> bool:
    """Tell whether stamps are less than a day apart, in a zone other than UTC."""
    if stamps.tz is None or str(stamps.tz).upper() in ("UTC", "ETC/UTC", "TZUTC()"):
        return False
    length = duration(step)
    return isinstance(step, offsets.BusinessHour) or (length is not None and length.days < 1)


def steps_on_the_wall(first: pd.Timestamp, step: Any, positions: np.ndarray) -> np.ndarray:
    """Add to counts of absolute steps from `first` the whole steps that the clock has moved by."""
    length = np.timedelta64(step.nanos, "ns").astype(f"timedelta64[{first.unit}]")
    moments = first.to_datetime64() + np.append(0, positions) * length
    ahead = wall_clock(pd.DatetimeIndex(moments, tz="UTC").tz_convert(first.tz)) - moments
    shifts, rest = np.divmod(ahead[1:] - ahead[0], length)
    # A series that starts inside a repeated hour goes on to times before its first.
    return np.maximum(positions + np.where(rest.astype(bool), 0, shifts), 0)
