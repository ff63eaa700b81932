"""The seasons of the exact solver's models: their part of the prior over models.

A season is a table with an entry per phase. Each cycle, an entry keeps the share `fade` of itself
and takes up the share `echo` of what the regular part did at that phase. There are three kinds:

    fixed       fade = 1, echo = 0      a seasonal difference that its MA factor cancels
    wandering   fade = 1, echo > 0      a seasonal difference and an MA factor
    fading      fade < 1, echo > 0      a seasonal AR and an MA factor

As a factor of an ARIMA model, that is (1 + (echo - fade) B**s) / (1 - fade B**s). A model without
the season has a fade, an echo and an sd of 0. `_kernels/exact_bank.py` has the state equations.
"""

from typing import NamedTuple

import numpy as np

from sktime_bsma._auto.bank import SeasonLimits, log_uniform

N_SEASON_COORDINATES = 6  # the uniform numbers that one season takes

# The shares of the models.
_WITH_FIRST_SEASON = 0.8
_WITH_FURTHER_SEASON = 0.5
# One uniform number chooses the kind. Between these two values, the season wanders.
_FIXED_BELOW = 0.3
_FADING_ABOVE = 0.88
_GROWING_SHARE = 0.3  # of the fixed seasons, whose size grows with time
_CENTRED_SHARE = 0.5  # of the wandering seasons, which pass no slope on to the level

_LEAST_FADE = 0.5
_FADE_RANGE = 0.45
_LEAST_ECHO = 0.02
_ECHO_RANGE = 0.93
_ECHO_POWER = 2.3  # crowds the echoes towards the least, as most seasons change slowly
_GROWTH_PER_CYCLE = (0.1, 2.0)  # log-uniform, as a share of the first size
_SIZED_AT_CYCLE = 2  # a growing season has its drawn sd after so many cycles

# The prior of the first cycle. Its sd is log-uniform.
_SDS = (0.4, 12.0)  # in error sds
_FADING_SDS = (1, 3)  # as multiples of the echo
_LEAST_SMOOTHNESS = 0.2  # the power of k that the variance of harmonic k falls with
_SMOOTHNESS_RANGE = 2


class DrawnSeason(NamedTuple):
    """One season of every model. Each is (models,); the kernel takes the first four."""

    fade: np.ndarray
    echo: np.ndarray
    centring: np.ndarray  # the share of the regular part that is taken off the mean at each step
    growth: np.ndarray  # per step: the table is multiplied by 1 + growth t
    sd: np.ndarray  # of the prior of the first cycle, in error sds
    smoothness: np.ndarray  # in that prior, the variance of harmonic k falls as k**-smoothness


def drawn_season(limits: SeasonLimits, uniforms: np.ndarray, is_further: bool) -> DrawnSeason:
    """Make a season for each model from numbers between 0 and 1: (coordinates, models)."""
    # `pace` sets the echo, or a fixed season's growth. `detail` sets the fade of a fading season,
    # whether a wandering one is centred, and whether a fixed one grows.
    presence, kind, pace, size, smoothness, detail = uniforms
    is_there = presence < (_WITH_FURTHER_SEASON if is_further else _WITH_FIRST_SEASON)
    fades = kind > _FADING_ABOVE
    # Write each kind as (P, D, Q), and move it to the nearest orders that the user allows.
    wanted_orders = zip(is_there & fades, is_there & ~fades, is_there, strict=True)
    P, D, Q = np.array([limits.nearest(*map(int, orders)) for orders in wanted_orders]).T
    P, D, Q = np.where(is_there | (limits.D == 1), [P, D, Q], 0)
    has_both = D * Q > 0  # a difference and an MA factor
    is_fixed = has_both & (kind < _FIXED_BELOW)

    fade = np.where(D, 1.0, P * (_LEAST_FADE + _FADE_RANGE * detail))
    # Without an MA factor, the echo equals the fade.
    echo = np.where(Q, ~is_fixed * (_LEAST_ECHO + _ECHO_RANGE * pace**_ECHO_POWER), fade)
    is_centred = has_both & (detail < _CENTRED_SHARE)
    grows = is_fixed & (detail < _GROWING_SHARE)
    growth = grows * log_uniform(pace, *_GROWTH_PER_CYCLE) / limits.period
    sd = np.where(D, log_uniform(size, *_SDS), echo * log_uniform(size, *_FADING_SDS))
    return DrawnSeason(
        fade=fade,
        echo=echo,
        centring=is_centred * echo / limits.period,
        growth=growth,
        sd=sd / (1 + _SIZED_AT_CYCLE * limits.period * growth),
        smoothness=_LEAST_SMOOTHNESS + _SMOOTHNESS_RANGE * smoothness,
    )
