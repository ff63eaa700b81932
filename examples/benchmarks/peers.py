"""The forecasters that ours is compared with. Each returns the quantiles at `LEVELS`."""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from competitions import HOURLY_SET, LEVELS, Case

_MSTL_SEASONS = {7: [7, 365], 24: [24, 168]}


def statsforecast(case: Case, name: str) -> np.ndarray:
    """Forecast with a statsforecast model, which needs gaps interpolated."""
    from statsforecast import models

    seasons = _MSTL_SEASONS.get(case.period, case.period) if name == "MSTL" else case.period
    values = case.train.interpolate(limit_direction="both").to_numpy()
    widths = [round(abs(200 * level - 100)) for level in LEVELS]
    result = getattr(models, name)(season_length=seasons).forecast(
        values, len(case.test), level=sorted(set(widths) - {0})
    )
    keys = [
        f"{'lo' if level < 0.5 else 'hi'}-{width}" if width else "mean"
        for level, width in zip(LEVELS, widths, strict=True)
    ]
    return np.array([result[key] for key in keys])


def prophet(case: Case) -> np.ndarray:
    """Forecast with Prophet; daily and hourly data get the holidays and a day either side."""
    from holidays import country_holidays
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = True
    index, events = case.train.index, None
    future = pd.date_range(index[-1], periods=len(case.test) + 1, freq=index.freq)[1:]
    if case.country and case.period in (7, 24):
        country, _, region = case.country.partition("-")
        days = country_holidays(country, region or None, range(index[0].year, future[-1].year + 1))
        events = pd.DataFrame({"ds": pd.to_datetime(list(days)), "holiday": list(days.values())})
        events = events.assign(lower_window=-1, upper_window=1)
    model = Prophet(holidays=events).fit(pd.DataFrame({"ds": index, "y": case.train.to_numpy()}))
    np.random.seed(0)  # noqa: NPY002 - Prophet draws from the global generator
    paths = model.predictive_samples(pd.DataFrame({"ds": future}))["yhat"]
    return np.quantile(paths, LEVELS, axis=1)


def own_quantiles(case: Case) -> np.ndarray:
    """Repeat the quantiles of the training values."""
    return np.tile(np.nanquantile(case.train, LEVELS)[:, None], len(case.test))


def peers_for(name: str, cases: list[Case]) -> dict[str, Callable[[Case], np.ndarray]]:
    """Return the peers that suit a set, by name."""
    period = cases[0].period
    if name == HOURLY_SET:
        names = ["SeasonalNaive", "MSTL"]
    elif period == 24:
        names = ["MSTL", "Prophet"]
    elif period in (7, 52):
        names = ["AutoETS", "AutoTheta", "MSTL", "Prophet"]
    else:
        names = ["AutoARIMA", "AutoETS", "AutoTheta"] + ["own quantiles"] * (name == "sparse")
    others = {"Prophet": prophet, "own quantiles": own_quantiles}
    return {each: others.get(each) or partial(statsforecast, name=each) for each in names}
