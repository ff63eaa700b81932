"""Draw the manual's pictures, from simulated series.

python examples/pictures.py docs/pictures
"""

import argparse
from functools import partial
from pathlib import Path

import holidays
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import expit

from sktime_bsma import AutoBayesianSARMAForecaster, plotting

Forecaster = partial(AutoBayesianSARMAForecaster, random_state=0)
SEASON = np.array([80, 82, 93, 95, 100, 102, 105, 100, 95, 100, 113, 135])


def monthly(values: np.ndarray, name: str) -> pd.Series:
    """Label values with months that end in December 2023."""
    return pd.Series(
        values, pd.period_range(end="2023-12", periods=len(values), freq="M"), name=name
    )


def side_by_side(y: pd.Series, ahead: int, shown: int, forecasters: dict) -> Figure:
    """Hold out the last values, and draw each forecaster's fan over them."""
    figure, axes = plt.subplots(1, 2, figsize=(11, 3.4), sharey=True, layout="constrained")
    for ax, (title, forecaster) in zip(axes, forecasters.items(), strict=True):
        forecaster.fit(y[:-ahead])
        plotting.plot_forecast(forecaster, range(1, ahead + 1), y_true=y[-ahead:], ax=ax)
        ax.get_legend().remove()
        ax.set_title(title, loc="left", family="monospace", fontsize=10)
        ax.set_xlim(pd.Series(y.index[[-shown, -1]].astype(str)).map(pd.Timestamp))
        ax.spines[["top", "right"]].set_visible(False)
        ax.label_outer()
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=9, frameon=False
    )
    return figure


def shop() -> pd.Series:
    """Simulate sales that collapse in April 2020 and recover within half a year."""
    t, rng = np.arange(144), np.random.default_rng(0)
    y = monthly(SEASON[t % 12] * (8 + t / 40) * rng.normal(1, 0.025, 144), "sales")
    y["2020-04":"2020-08"] *= [0.15, 0.3, 0.55, 0.75, 0.9]
    return y


def fan() -> Figure:
    """Draw the README's forecast through the collapse and a typo."""
    y = shop()
    y["2021-10"] *= 1.6
    forecaster = Forecaster().fit(y[:"2021-12"])
    return plotting.plot_forecast(forecaster, range(1, 25), y_true=y["2022":])


def shocks() -> Figure:
    """Forecast from the end of 2020."""
    both = {"outliers=False": Forecaster(outliers=False), "outliers=True": Forecaster()}
    return side_by_side(shop()[:"2021-12"], 12, 72, both)


def visits() -> pd.Series:
    """Simulate days with a week, a year and public holidays."""
    days, rng = pd.date_range("2020-01-01", "2024-01-20"), np.random.default_rng(0)
    level = 1000 * (1 + 0.2 * np.cos(2 * np.pi * (days.dayofyear - 200) / 365.25))
    is_off = days.isin(pd.to_datetime(list(holidays.US(years=range(2020, 2025)))))
    factor = np.where(is_off, 0.45, np.where(days.weekday > 4, 0.7, 1))
    return pd.Series(level * factor * rng.normal(1, 0.03, len(days)), days, name="visits")


def daily() -> Figure:
    """Forecast over the end of the year."""
    both = {
        "calendar_effects=None": Forecaster(calendar_effects=None),
        'holidays="US"': Forecaster(holidays="US"),
    }
    return side_by_side(visits(), 70, 110, both)


def effects() -> Figure:
    """Split the same series, and half a year of its forecast."""
    forecaster = Forecaster(holidays="US").fit(
        visits().mask(lambda y: y.index == "2023-03-14", 300)
    )
    return plotting.plot_effects(forecaster, range(-730, 181))


def bounds() -> Figure:
    """Forecast a share on its way up an S curve."""
    noise = np.random.default_rng(0).normal(0, 0.05, 96)
    y = monthly(100 * expit(np.linspace(-4, 4, 96) + noise), "share, %")
    both = {'bounds="auto"': Forecaster(), "bounds=(0, 100)": Forecaster(bounds=(0, 100))}
    return side_by_side(y, 30, 96, both)


def components() -> Figure:
    """Adjust the shop's sales for the season, through the collapse."""
    return plotting.plot_components(Forecaster().fit(shop()["2014":]))


def response() -> Figure:
    """Draw the effect of temperature on sales that rise only on warm days."""
    days, rng = pd.date_range("2023-01-01", periods=400), np.random.default_rng(0)
    temperature = pd.Series(rng.normal(14 - 9 * np.cos(days.dayofyear / 58.1), 4), days)
    sales = 12 * (temperature - 17).clip(lower=0) + rng.normal(300 + 60 * (days.weekday > 4), 10)
    forecaster = Forecaster().fit(sales.rename("sales"), temperature.to_frame("temperature"))
    return plotting.plot_response(forecaster, "temperature")


def pooling() -> Figure:
    """Forecast a shop that opened in January, alone and with what twelve older ones teach."""
    rng, season = np.random.default_rng(0), np.resize(np.roll(SEASON, -6), 78)
    months = pd.period_range(end="2024-12", periods=78, freq="M")
    new, *old = (
        pd.Series(size * season * rng.normal(1, 0.03, 78), months, name="sales")
        for size in rng.uniform(2, 20, 13)
    )
    panel = pd.concat({i: y[:"2023-06"] for i, y in enumerate(old)}).to_frame()
    both = {"alone": Forecaster(), "pretrain(panel)": Forecaster().pretrain(panel)}
    return side_by_side(new["2023":], 18, 24, both)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(exist_ok=True)
    for draw in (fan, shocks, daily, effects, bounds, components, response, pooling):
        draw().savefig(folder / f"{draw.__name__}.png", dpi=100)
        print(f"Saved {draw.__name__}.png")
