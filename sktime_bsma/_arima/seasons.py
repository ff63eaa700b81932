"""How the arguments `sp`, `P`, `D` and `Q` describe none, one or several seasons."""

from typing import Any

import numpy as np

from sktime_bsma import _checks

_SEQUENCES = (tuple, list, np.ndarray)


def seasonal_periods(sp: Any) -> tuple[int, ...]:
    """Return the periods above 1 that `sp` names."""
    values = list(sp) if isinstance(sp, _SEQUENCES) else [sp]
    for value in values:
        if _checks.number("sp", value) > 1 and not float(value).is_integer():
            raise ValueError(
                f"sp must be a whole number of steps, but is {sp!r}. For a fractional period, put "
                "Fourier terms in X (sktime's FourierFeatures makes them)."
            )
    periods = tuple(_checks.whole_number("sp", value, least=1) for value in values)
    if periods == (1,):
        return ()
    if not periods or 1 in periods or len(set(periods)) < len(periods):
        raise ValueError(f"Several periods in sp must be distinct and above 1, but sp is {sp!r}.")
    return periods


def per_season(name: str, value: Any, seasons: tuple[int, ...]) -> tuple[int, ...]:
    """Return an order for each season; a single number applies to all."""
    if not isinstance(value, _SEQUENCES):
        return (_checks.whole_number(name, value),) * len(seasons)
    if len(value) != max(len(seasons), 1):
        raise ValueError(
            f"{name} is {value!r}, but needs one entry per period in sp={seasons or 1}."
        )
    return tuple(_checks.whole_number(name, entry) for entry in value)[: len(seasons)]


def as_argument(values: tuple[int, ...], if_none: int) -> int | tuple[int, ...]:
    """Write per-season values as a user would: a number, unless there are several seasons."""
    return values if len(values) > 1 else (*values, if_none)[0]
