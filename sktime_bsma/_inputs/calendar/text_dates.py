"""Dates that arrive as text or as Python objects."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

# The spellings that can mean but one date: the year has four digits, and comes first or else the
# month has its name. pandas would read the others too, by guessing.
_YEAR_FIRST = r"\d{4}([-/]\d\d?|([-/.]\d\d?){2}([T ].*)?)"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NAMED_MONTH = rf"(?=.*\b{_MONTH}\b)(?=.*\b\d{{4}}\b).*"
_QUARTER = r"\d{4}-?Q[1-4]"
_SAMPLE = 20  # labels, which are enough to tell dates from names

PARSE_THEM = "Parse them with pd.to_datetime(..., format=...), in the format that they have."


def as_dates(labels: pd.Index) -> pd.Index | None:
    """Convert labels that can be read in one way only, such as ISO 8601 text; else give None."""
    if isinstance(labels.dtype, pd.ArrowDtype):
        labels = pd.Index(labels.to_numpy(dtype=object, na_value=None), object, name=labels.name)
    kind = pd.api.types.infer_dtype(labels)
    if kind == "integer" and not labels.hasnans:
        return labels.astype(np.int64)
    if kind == "period":
        with suppress(ValueError, TypeError):
            return pd.PeriodIndex(labels)
    if kind in ("date", "datetime", "datetime64"):
        return _parsed(pd.Index(labels.tolist(), name=labels.name))
    if kind != "string":
        return None
    text = labels.astype(object)
    if _all_match(text, _QUARTER):
        return pd.PeriodIndex(text, freq="Q")
    if _all_match(text, _YEAR_FIRST):
        return _parsed(text, format="ISO8601")
    return _parsed(text, format="mixed") if _all_match(text, _NAMED_MONTH) else None


def look_like_dates(labels: pd.Index) -> bool:
    """Tell whether most labels are dates in some spelling, so that a refusal can say so."""
    text = pd.Index(labels.dropna().unique()[:_SAMPLE].astype(str), dtype=object)
    has_parts = np.asarray(text.str.contains(r"\d") & ~text.str.fullmatch(r"-?\d*[.,]?\d+"), bool)
    dates = _parsed(text[has_parts], format="mixed", errors="coerce", utc=True)
    return dates is not None and dates.notna().sum() > len(text) / 2


def why_unread(labels: pd.Index) -> str:
    """Say why `as_dates` refused labels that look like dates, and name the call that reads them."""
    labels = labels.dropna().unique()
    text = pd.Index(labels.astype(str), dtype=object)
    words = text[~np.asarray(text.str.contains(r"\d"), bool)]
    if len(words):
        return f"{words[0]!r} is no date. Remove such rows with drop."
    if not (_all_match(text, _YEAR_FIRST) or _all_match(text, _NAMED_MONTH)):
        return f"They do not show which number is the day, the month or the year. {PARSE_THEM}"
    invalid = text[pd.to_datetime(text, format="mixed", errors="coerce", utc=True).isna()]
    if len(invalid):
        return f"{invalid[0]!r} is no date. Correct it, or remove its row with drop."
    if text.str.contains(r":\d\d.*[-+Z]").any():
        return (
            "Their offsets from UTC change. Parse them with pd.to_datetime(..., utc=True), and "
            "then tz_convert to your zone."
        )
    return f"They are not all written alike. {PARSE_THEM}"


def _all_match(text: pd.Index, pattern: str) -> bool:
    return bool(np.all(text.dropna().unique().str.fullmatch(pattern, case=False)))


def _parsed(values: Any, **options: Any) -> pd.DatetimeIndex | None:
    with warnings.catch_warnings(), suppress(ValueError, TypeError):
        warnings.simplefilter("ignore")  # pandas 2 warns of mixed zones, where pandas 3 raises
        dates = pd.to_datetime(values, **options)
        return dates if isinstance(dates, pd.DatetimeIndex) else None
    return None
