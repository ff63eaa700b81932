"""Checks of single arguments, with errors that name the argument."""

import importlib
import math
from collections.abc import Collection
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np


def number(name: str, value: Any) -> float:
    """Return a finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, but is {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, but is {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, least: int = 0) -> int:
    """Return an integer of at least `least`; 12.0 and NumPy integers count."""
    if not number(name, value).is_integer() or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, but is {value!r}.")
    return int(value)


def fraction(name: str, value: Any) -> float:
    """Return a number strictly between 0 and 1."""
    if not 0 < number(name, value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, but is {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Return a boolean; truthy strings such as "False" are refused."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but is {value!r}.")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return one of the option strings."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {list(options)}, but is {value!r}.")
    return value


def finite_vector(name: str, values: Any, least: int = 0) -> np.ndarray:
    """Return a 1-d float array of at least `least` finite values."""
    try:
        vector = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold numbers: {error}") from None
    if vector.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {vector.shape}.")
    if len(vector) < least:
        raise ValueError(f"{name} needs at least {least} values, but has {len(vector)}.")
    if not np.isfinite(vector).all():
        first = np.flatnonzero(~np.isfinite(vector))[0]
        raise ValueError(f"{name} must be finite, but position {first} is {vector[first]}.")
    return vector


def generator(random_state: Any) -> np.random.Generator:
    """Make a generator from what scikit-learn accepts, leaving NumPy's global one alone."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(whole_number("random_state", random_state))


def optional_module(name: str, extra: str) -> ModuleType:
    """Import a module that one of the package's extras installs."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"This needs {name.partition('.')[0]}. Install the '{extra}' extra, sktime-bsma"
            f'[{extra}]: in a clone, pip install ".[{extra}]".'
        ) from error
