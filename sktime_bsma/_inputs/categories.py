"""Columns of X that hold categories or text, as indicators of each category but the first."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

Levels = tuple[Any, ...]

PARSE_NUMBERS = (
    "Parse numbers with pd.to_numeric, after str.replace has removed any units and marks between "
    "thousands, and turned any decimal comma into a point."
)
_FEW = 12  # text with no more values than this is taken for categories, however short the series


def listed(values: Iterable[Any], most: int = 5) -> str:
    """Show the first few of some names or categories, so that a message stays short."""
    shown = [repr(value.item() if isinstance(value, np.generic) else value) for value in values]
    shown = [each if len(each) <= 30 else f"{each[:26]}...{each[-1]}" for each in shown]
    return f"[{', '.join(shown[:most] + ['...'] * (len(shown) > most))}]"


def levels_in(column: pd.Series, is_first: bool) -> Levels:
    """Return the categories that occur, in their declared order, or else sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return tuple(column.cat.remove_unused_categories().cat.categories.tolist())
    levels = column.dropna().unique().tolist()
    with suppress(TypeError):
        levels.sort()
    if is_first:
        _check_text(column, tuple(levels))
    return tuple(levels)


def _check_text(column: pd.Series, levels: Levels) -> None:
    """Refuse text that is no set of categories: numbers that were not parsed, notes or ids."""
    name, text = f"X[{column.name!r}]", pd.Series([str(level) for level in levels], dtype=object)
    is_number = text.str.fullmatch(r"\s*[-+]?[$€£]?[\d.,]*\d\s*%?\s*").to_numpy(bool)
    is_many = len(levels) > max(column.count() / 2, _FEW)
    is_code = text[is_number].str.isdigit().all() and (is_number.all() or len(levels) <= _FEW)
    if is_number.sum() > len(levels) / 2 and (is_many or not is_code):
        raise TypeError(
            f"{name} holds numbers as text, such as {listed(text[is_number], 2)}. If they are "
            f'categories, call astype("category"). {PARSE_NUMBERS}'
        )
    if is_many:
        raise ValueError(
            f"{name} has {len(levels)} different texts in {column.count()} rows, too many to learn "
            "an effect for each. Group them, or remove it with drop(columns=...)."
        )


def codes_of(column: pd.Series, levels: Levels) -> np.ndarray:
    """Return the place of each value in `levels`: NaN if missing, and -1 if not among them."""
    codes, values = pd.factorize(column)
    places = {level: place for place, level in enumerate(levels)}
    return np.array([*(places.get(value, -1) for value in values), np.nan])[codes]


def category_name(name: Any, level: Any) -> str:
    """Name one category of a column."""
    return f"{name}={level}"


def column_names(name: Any, levels: Levels | None) -> tuple[Any, ...]:
    """Name the columns that `encoded` gives."""
    return tuple(category_name(name, levels[i]) for i in _marked(levels)) if levels else (name,)


def encoded(column: pd.Series, levels: Levels | None) -> np.ndarray:
    """Return the indicators of a column's categories, or its numbers if it has no `levels`."""
    if levels is not None:
        return _indicators(codes_of(column, levels), levels)
    try:
        return column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise TypeError(
            f"X[{column.name!r}] was fitted as numbers, but now has text or categories: "
            f"{listed(column.dropna().unique(), 3)}. Pass numbers."
        ) from None


def reencoded(columns: np.ndarray, old: Levels, new: Levels) -> np.ndarray:
    """Turn the indicators of the `old` categories into those of `new` ones, which extend them."""
    return _indicators(columns @ _marked(old), new)


def _marked(levels: Levels) -> np.ndarray:
    """Return the codes that get a column. A lone category does, to be dropped as a constant."""
    return np.arange(1, len(levels)) if len(levels) > 1 else np.arange(1)


def _indicators(codes: np.ndarray, levels: Levels) -> np.ndarray:
    return np.where(codes[:, None] >= 0, codes[:, None] == _marked(levels), np.nan)
