"""Refusals of labels that are missing, repeated, unsorted or irregular, with the remedy."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from sktime_bsma import _limits
from sktime_bsma._inputs.calendar.bin_inference import round_length
from sktime_bsma._inputs.calendar.clock import instants

# One zone for each rule of clock changes that is in wide use, to make an example that runs.
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "America/Sao_Paulo"),
)
_BINS = {"s": 1 / 86400, "min": 1 / 1440, "h": 1 / 24, "D": 1, "W": 7, "MS": 31, "QS": 92}
_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", "(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_PARSED = 'pd.to_datetime(str(k), format="{}")'.format
_SPELLINGS = (  # what follows the year, and the call that reads the integer k
    ("quarters", "[1-4]", 'pd.Period(f"{k // 10}Q{k % 10}")'),
    ("months", _MONTH, _PARSED("%Y%m")),
    ("weeks", r"(?:0[1-9]|[1-4]\d|5[0-3])", 'pd.to_datetime(f"{k}7", format="%G%V%u")'),
    ("days of the year", r"(?!000)(?:[0-2]\d\d|3[0-5]\d|36[0-6])", _PARSED("%Y%j")),
    ("days", _MONTH + _DAY, _PARSED("%Y%m%d")),
    ("hours", _MONTH + _DAY + r"(?:[01]\d|2[0-3])", _PARSED("%Y%m%d%H")),
    ("minutes", _MONTH + _DAY + r"(?:[01]\d|2[0-3])[0-5]\d", _PARSED("%Y%m%d%H%M")),
)


def is_dated(labels: pd.Index | None) -> bool:
    """Tell whether an index has dates or periods."""
    return isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)


def is_time(labels: pd.Index) -> bool:
    """Tell whether an index is one that a calendar can be laid under."""
    return is_dated(labels) or (isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iu")


def is_newest_first(labels: pd.Index) -> bool:
    """Recognise dates that only fall. Falling integers may well be rows that were put in order."""
    return is_dated(labels) and labels.is_monotonic_decreasing and labels.is_unique


def check_order(labels: pd.Index, name: str) -> None:
    """Refuse missing, duplicate and unsorted labels."""
    if labels.hasnans:
        raise ValueError(
            f"The index of {name} has no label at position {labels.isna().argmax()}. To drop such "
            f"rows: {name} = {name}[{name}.index.notna()]"
        )
    if not labels.is_unique:
        repeated = labels[labels.duplicated()]
        raise ValueError(
            f"The index of {name} has a duplicate at {repeated[0]}. "
            + (_autumn_remedy(labels, repeated, name) or _duplicate_remedy(name))
        )
    if not labels.is_monotonic_increasing:
        early = labels[1:][labels[1:] < labels[:-1]][0]
        raise ValueError(
            f"The index of {name} is not sorted at {early}. If its labels are right: "
            f"{name} = {name}.sort_index()"
        )


def _duplicate_remedy(name: str) -> str:
    levels = f"list(range({name}.index.nlevels))"  # the series may be part of a panel
    return (
        "Keep one row for each label, by sum(), mean() or last(): "
        f"{name} = {name}.groupby(level={levels}).{'sum' if name == 'y' else 'last'}()"
    )


def _autumn_remedy(labels: pd.Index, repeated: pd.Index, name: str) -> str | None:
    """Recognise naive times that repeat where clocks go back: an hour at night, once a year."""
    if not isinstance(labels, pd.DatetimeIndex) or labels.tz or labels.hour.nunique() < 3:
        return None
    hours = repeated.floor("h").unique()
    if not hours.hour.isin([23, 0, 1, 2, 3]).all() or hours.year.has_duplicates:
        return None
    fitting = [zone for zone in _ZONES if hours.tz_localize(zone, "NaT", "NaT").isna().all()]
    if not (fitting or hours.month.isin([3, 4, 9, 10, 11]).all()):
        return None
    return (
        "If the clocks went back then, give the stamps your time zone: "
        f'{name} = {name}.tz_localize("{(fitting or _ZONES)[0]}", '
        f"ambiguous=~{name}.index.duplicated()).sort_index()"
    )


def is_mostly_present(positions: np.ndarray) -> bool:
    """Tell whether labels fit a calendar for a better reason than that it is finer than they."""
    jumps, span = np.diff(positions) > 1, positions[-1] - positions[0] + 1
    return jumps.sum() <= len(jumps) / 2 and len(positions) >= span / 2


def check_mostly_present(labels: pd.Index, positions: np.ndarray) -> None:
    """Refuse labels that fit a calendar only because it is finer than their spacing."""
    span = positions[-1] - positions[0] + 1
    _limits.LENGTH.check(span)
    if not is_mostly_present(positions):
        raise ValueError(
            f"The index is irregular: it has {len(labels)} of {span} evenly spaced labels, with "
            f"the first gap before {labels[np.argmax(np.diff(positions) > 1) + 1]}. "
            + irregular_remedy(labels)
        )


def check_no_spelled_dates(labels: pd.Index) -> None:
    """Refuse integers such as 202312, which a forecast would continue with 202313."""
    if labels.dtype.kind not in "iu" or not len(labels):
        return
    if len(str(labels[0])) != len(str(labels[-1])) or not re.match(_YEAR + r"\d", str(labels[0])):
        return
    text, found = labels.unique().astype(str), []
    for kind, pattern, call in _SPELLINGS:
        if text[:1].str.fullmatch(_YEAR + pattern)[0] and text.str.fullmatch(_YEAR + pattern).all():
            found.append(f"For {kind}: y = y.rename(index=lambda k: {call}, level=-1)")
    if found:
        is_one_year = text[0][:4] == text[-1][:4]  # in which months could be the first weeks
        gaps = labels[1:][np.diff(labels) > 1]
        where = f" and irregular, with the first gap before {gaps[0]}" if len(gaps) else ""
        raise ValueError(
            f"The index of y spells dates, but is of integers{where}. Convert them, in any X too; "
            f"if they only count steps, subtract {labels[0]}.\n"
            + "\n".join(found if is_one_year else found[:1])
        )


def irregular_remedy(labels: pd.Index) -> str:
    """Say how to make these increasing labels regular."""
    if isinstance(labels, pd.PeriodIndex):
        return "Dates can follow more calendars than periods can: y = y.to_timestamp()"
    if isinstance(labels, pd.DatetimeIndex):
        return _stamp_remedy(labels)
    return "Give the series a regular index, with NaN for values that are missing."


def _stamp_remedy(stamps: pd.DatetimeIndex) -> str:
    usual, long = np.quantile(np.diff(instants(stamps)) / np.timedelta64(1, "D"), [0.5, 0.9])
    length = round_length(usual)
    freq = "D" if length.days else to_offset(length).freqstr
    if usual < 1.5:
        for method in ("floor", "round") if length.days else ("round", "floor"):
            with suppress(Exception):  # pandas cannot round inside a repeated hour
                rounded = getattr(stamps, method)(freq)
                if rounded.is_unique and not rounded.equals(stamps):
                    return f'Round them: y = y.set_axis(y.index.{method}("{freq}"))'
    if usual >= 1.5 or long > 1.5 * usual:  # a step long enough to leave few bins empty
        freq = next((name for name, days in _BINS.items() if long <= 1.2 * days), "YS")
    return f'Resample, by sum() for amounts or mean() for levels: y = y.resample("{freq}").mean()'
