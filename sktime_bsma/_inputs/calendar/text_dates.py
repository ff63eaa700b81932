"""Dates that arrive as text or as Python objects."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

_ISO = r"\d{4}-\d\d(-\d\d([T ].*)?)?"
_QUARTER = r"\d{4}-?Q[1-4]"
_FORMATS = (  # those that pandas does not guess
    *("%b-%y", "%b %y", "%b-%Y", "%b %Y", "%B %Y", "%m/%Y", "%Y-%m", "%Y-%b", "%Y-%B", "%YM%m"),
    *("%Y%m", "%d-%b-%y", "%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%d-%m-%y"),
)


def _all_match(text: pd.Index, pattern: str) -> bool:
    return bool(np.all(text.dropna().unique().str.fullmatch(pattern)))


def _parsed(values: Any, **options: Any) -> pd.DatetimeIndex | None:
    with warnings.catch_warnings(), suppress(ValueError, TypeError):
        warnings.simplefilter("ignore")  # pandas 2 warns of mixed zones, where pandas 3 raises
        dates = pd.to_datetime(values, **options)
        return dates if isinstance(dates, pd.DatetimeIndex) else None
    return None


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
    if kind == "string" and _all_match(labels, _ISO):
        return _parsed(labels.astype(object), format="ISO8601")
    if kind == "string" and _all_match(labels, _QUARTER):
        return pd.PeriodIndex(labels.astype(object), freq="Q")
    return None


def parsing_call(labels: pd.Index, expression: str) -> str | None:
    """Write the call that turns `expression`, which has these labels, into dates; None if none."""
    labels = pd.Index(labels.dropna().unique().tolist(), dtype=object)
    kind = pd.api.types.infer_dtype(labels)
    if kind == "string" and _all_match(labels, _QUARTER):
        return f'pd.PeriodIndex({expression}, freq="Q")'
    if kind == "string" and _all_match(labels, r"\d{4}-W\d\d"):
        return f'pd.to_datetime({expression} + "-7", format="%G-W%V-%u")'  # a week's last day
    if kind in ("date", "datetime") or (kind == "string" and _all_match(labels, _ISO)):
        if as_dates(labels) is not None:
            return f"pd.to_datetime({expression})"
        if _parsed(labels, utc=True) is not None:  # the offset changes with the clocks
            return f"pd.to_datetime({expression}, utc=True)"
    form = _format_of(labels) if kind == "string" else None
    return form and f'pd.to_datetime({expression}, format="{form}")'


def strays(labels: pd.Index) -> pd.Index:
    """Return the few labels, such as "Total", that keep the others from being dates; or none."""
    has_digit = np.asarray(labels.astype(str).str.contains(r"\d"), bool) | labels.isna()
    is_dates = has_digit.mean() > 0.8 and parsing_call(labels[has_digit], "")
    return labels[~has_digit].unique() if is_dates else labels[:0]


def _format_of(text: pd.Index) -> str | None:
    """Find the format that reads all the text; of day first and month first, the more regular."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guesses = [guess_datetime_format(text[0], dayfirst=each) for each in (False, True)]
    unevenness = {}
    for form in filter(None, (*guesses, *_FORMATS)):
        dates = _parsed(text, format=form)
        if dates is not None:
            gaps = np.diff(np.unique(dates.asi8)).astype(float)
            unevenness[form] = gaps.std() / gaps.mean() if len(gaps) else 0
    return min(unevenness, key=unevenness.__getitem__, default=None)
