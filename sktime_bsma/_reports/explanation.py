"""The automatic forecaster's whole average, in a few sentences and a small table."""

from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma._auto.record import AutoFit
from sktime_bsma._effects.cycles import CYCLE_DAYS, DatesOfYear
from sktime_bsma._effects.posterior import PANEL
from sktime_bsma._effects.regressors import source_of
from sktime_bsma._fit.record import BaseFit
from sktime_bsma._inputs.categories import listed
from sktime_bsma._reports.episodes import told_episodes

_POWERS = {1.0: "none", 0.5: "square root", 0.25: "fourth root", 0.0: "logarithm"}
_EFFECTS = {name: f"a cycle of the {name}" for name in CYCLE_DAYS}
_EFFECTS |= {"cycle": "a cycle", "trading_day": "trading days", "easter": "Easter"}
_LEAST_PROBABILITY = 0.005
_NOTABLE = 0.25  # a probability that is worth a sentence


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """What a forecaster's ``explain`` returns. Print it, or let a notebook show it.

    Attributes
    ----------
    text : str
        The account in plain words. The wording may change between releases.
    table : pandas.DataFrame
        The column probability, by topic ("transform", "differencing", "calendar",
        "regressor", "panel", "shock") and answer. It has the five largest shocks; ``outliers_``
        has them all.
    """

    text: str
    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"{fill(self.text, 88)}\n\n{self.table.to_string(float_format=_percent)}"

    def _repr_html_(self) -> str:
        return f"<div><p>{escape(self.text)}</p>{self.table.to_html(float_format=_percent)}</div>"


def explanation(fit: BaseFit, with_outliers: bool) -> Explanation:
    """Sum the weights of the models by topic."""
    models = fit.table
    assert models is not None
    calendar = fit.source_probabilities
    names = _POWERS | ({0.0: "logit"} if fit.series.bounds.has_both else {})
    powers = [names.get(power, f"power {power:g}") for power in models["boxcox"].fillna(1)]
    topics: dict[str, Any] = {
        "transform": _shares(models, powers),
        "differencing": _shares(models, list(map(_differencing, models.itertuples()))),
    }
    sentences = list(_about_models(models, topics))
    if isinstance(fit, AutoFit) and fit.plan.found:
        sentences.append(f"The values repeat every {fit.plan.found:g} steps.")
    if effects := {name: calendar[name] for name in _EFFECTS if name in calendar}:
        topics["calendar"] = effects
        likely = [f"{_EFFECTS[name]} ({_percent(p)})" for name, p in effects.items() if p > 0.5]
        sentences.append(
            f"The calendar matters through {' and '.join(likely)}."
            if likely
            else "Beyond any seasonal ARIMA factors, an effect of the calendar is unlikely."
        )
    if fit.series.x_as_terms and fit.history.sources:
        given = dict.fromkeys(fit.history.sources)
        topics["regressor"] = {name: calendar.get(source_of(name), 0.0) for name in given}
        matter = [name for name, p in topics["regressor"].items() if p > 0.5]
        sentences.append(
            f"The columns of X that likely matter: {listed(matter)[1:-1]}."
            if matter
            else "No column of X is likely to matter."
        )
    if PANEL in calendar:
        topics["panel"] = {"borrowed": calendar[PANEL]}
        sentences.append(f"The panel's prior has {_percent(calendar[PANEL])} of the weight.")
    if isinstance(fit, AutoFit) and (ratio := fit.against_naive) is not None:
        sentences.append(
            f"On the series' own past, its error was {ratio:.2f} times that of the "
            f"{fit.naive_name} forecast."
        )
    if with_outliers:
        topics["shock"], about_shocks = told_episodes(fit)
        sentences += about_shocks
    rows = {(topic, answer): p for topic, own in topics.items() for answer, p in own.items()}
    table = pd.Series(rows, name="probability").rename_axis(["topic", "answer"]).to_frame()
    return Explanation(" ".join(sentences + _facts(fit)), table)


def _facts(fit: BaseFit) -> list[str]:
    """Put into sentences what the fit takes for granted about the series."""
    bounds, timeline, stopped = fit.series.bounds, fit.series.timeline, fit.series.stop_probability
    launch, ends = timeline.launch, {"above": bounds.lower, "below": bounds.upper}
    limits = [f"at or {side} {end:g}" for side, end in ends.items() if np.isfinite(end)]
    dates = [
        name for each in fit.terms.families if type(each) is DatesOfYear for name in each.names
    ]
    facts = {
        f"What comes back every year on {', '.join(dates)} (month-day) is part of the year.": dates,
        "It allows for holidays.": "holidays" in fit.terms.sources,
        f"Values stay {' and '.join(limits)}.": bounds.are_given and limits,
        "The series is taken as never negative.": bounds.inferred and not bounds.whole,
        "The series is taken as counts.": bounds.whole,
        f"The first {launch} values are taken as the time before a launch.": launch,
        "Demand is intermittent, so these models describe its size.": (
            fit.series.intermittent and not fit.series.n_stopped
        ),
        "Some points of the season are always zero.": timeline.open_points is not None,
        f"It has stopped, with probability {stopped:.0%}.": stopped > _NOTABLE,
    }
    return [fact for fact, holds in facts.items() if holds]


def _about_models(arima: pd.DataFrame, topics: dict[str, Any]) -> Iterator[str]:
    best = _percent(arima["probability"].iloc[0])
    yield (
        f"The forecast averages {len(arima)} ARIMA models, and the best has {best} of the weight."
        if len(arima) > 1
        else "The forecast uses one ARIMA model."
    )
    for topic in ("transform", "differencing"):
        answer, probability = next(iter(topics[topic].items()))
        yield f"The likeliest {topic} is {answer} ({_percent(probability)})."


def _shares(models: pd.DataFrame, answers: list[str]) -> dict[str, float]:
    sums = models["probability"].groupby(np.array(answers)).sum().sort_values(ascending=False)
    return sums[sums >= min(_LEAST_PROBABILITY, sums.max())].to_dict()


def _differencing(model: Any) -> str:
    parts = [{1: "regular", 2: "regular twice"}.get(model.d, f"d={model.d}")] * bool(model.d)
    if np.any(model.D):
        parts.append("seasonal" if model.D == 1 else f"seasonal D={model.D}")
    return " and ".join(parts) + " with a drift" * model.with_intercept if parts else "none"


def _percent(probability: float) -> str:
    return f"{probability:.0%}"
