"""Refusals of labels that are missing, repeated, unsorted or irregular, with the remedy."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from sktime_bsma import _limits
from sktime_bsma._inputs.calendar.bin_inference import round_length
from sktime_bsma._inputs.calendar.clock import instants

SORT_IT = "If its labels are right, call sort_index, after pd.to_datetime if they are text."
_CLOCK_CHANGE_HOURS = (23, 0, 1, 2, 3)
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)  # in either hemisphere
_BINS = {"s": 1 / 86400, "min": 1 / 1440, "h": 1 / 24, "D": 1, "W": 7, "MS": 31, "QS": 92}
_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", "(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_HOUR = r"(?:[01]\d|2[0-3])"
_SPELLINGS = {  # what follows the year
    "quarters": "[1-4]",
    "months": _MONTH,
    "weeks": r"(?:0[1-9]|[1-4]\d|5[0-3])",
    "days of the year": r"(?!000)(?:[0-2]\d\d|3[0-5]\d|36[0-6])",
    "days": _MONTH + _DAY,
    "hours": _MONTH + _DAY + _HOUR,
    "minutes": _MONTH + _DAY + _HOUR + r"[0-5]\d",
}


def is_dated(labels: pd.Index | None) -> bool:
    """Tell whether an index has dates or periods."""
    return isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)


def is_time(labels: pd.Index) -> bool:
    """Tell whether an index is one that a calendar can be laid under."""
    return is_dated(labels) or (isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iu")


def with_freq(labels: pd.Index) -> pd.Index:
    """Give dates that have no freq the one that pandas can infer, if any."""
    if isinstance(labels, pd.DatetimeIndex) and labels.freq is None:
        return pd.DatetimeIndex(labels, freq="infer")
    return labels


def is_newest_first(labels: pd.Index) -> bool:
    """Recognise dates that only fall. Falling integers may well be rows that were put in order."""
    return is_dated(labels) and labels.is_monotonic_decreasing and labels.is_unique


def check_order(labels: pd.Index, name: str) -> None:
    """Refuse missing, duplicate and unsorted labels."""
    if labels.hasnans:
        raise ValueError(
            f"The index of {name} has no label at position {labels.isna().argmax()}. Keep the rows "
            "that index.notna marks."
        )
    if not labels.is_unique:
        repeated = labels[labels.duplicated()]
        remedy = "Keep one row for each label, with groupby and then sum, mean or last."
        if _is_clock_change(labels, repeated):
            remedy = (
                "If the clocks went back then, give the stamps your time zone with tz_localize, "
                "whose argument ambiguous marks the first of each pair, and call sort_index."
            )
        raise ValueError(f"The index of {name} has a duplicate at {repeated[0]}. {remedy}")
    if not labels.is_monotonic_increasing:
        early = labels[1:][labels[1:] < labels[:-1]][0]
        raise ValueError(f"The index of {name} is not sorted at {early}. {SORT_IT}")


def _is_clock_change(labels: pd.Index, repeated: pd.Index) -> bool:
    """Recognise naive times that repeat where clocks go back: an hour at night, once a year."""
    if not isinstance(labels, pd.DatetimeIndex) or labels.tz or labels.hour.nunique() < 3:
        return False
    hours = repeated.floor("h").unique()
    is_usual = hours.hour.isin(_CLOCK_CHANGE_HOURS) & hours.month.isin(_CLOCK_CHANGE_MONTHS)
    return bool(is_usual.all()) and not hours.year.has_duplicates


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
    text = labels.unique().astype(str)
    kinds = [
        kind
        for kind, pattern in _SPELLINGS.items()
        if re.fullmatch(_YEAR + pattern, text[0]) and text.str.fullmatch(_YEAR + pattern).all()
    ]
    if kinds:
        gaps = labels[1:][np.diff(labels) > 1]
        where = f" and irregular, with the first gap before {gaps[0]}" if len(gaps) else ""
        raise ValueError(
            f"The index of y spells dates, as {' or '.join(kinds)}, but is of integers{where}. "
            "Convert them, in any X too, with astype(str) and pd.to_datetime(..., format=...). If "
            f"they only count steps, subtract {labels[0]}."
        )


def irregular_remedy(labels: pd.Index) -> str:
    """Say how to make these increasing labels regular."""
    if isinstance(labels, pd.PeriodIndex):
        return "Dates can follow more calendars than periods can. Convert them with to_timestamp."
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
                    return f'Put them on the step with index.{method}("{freq}").'
    if usual >= 1.5 or long > 1.5 * usual:  # a step long enough to leave few bins empty
        freq = next((name for name, days in _BINS.items() if long <= 1.2 * days), "YS")
    return f'Call resample("{freq}"), and then sum for amounts or mean for levels.'
