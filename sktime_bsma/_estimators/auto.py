"""The forecaster that needs no orders."""

from dataclasses import replace
from typing import Any

import numpy as np

from sktime_bsma import _checks
from sktime_bsma._data.bounds import Bounds
from sktime_bsma._data.history import History, check_domain
from sktime_bsma._engine.design import Sample
from sktime_bsma._engine.draws import Draws
from sktime_bsma._estimators import arguments
from sktime_bsma._estimators.base import BaseBayesianForecaster
from sktime_bsma._estimators.model_fit import ModelFit, ModelRecipe
from sktime_bsma._estimators.model_table import model_table, with_counts
from sktime_bsma._estimators.setting import Setting
from sktime_bsma._explanation import Explanation, explanation
from sktime_bsma._identification import averaging, forecast_prior
from sktime_bsma._identification.count_evidence import weighed_counts
from sktime_bsma._identification.evidence import Comparison
from sktime_bsma._identification.search import Search
from sktime_bsma._model.seasons import as_argument
from sktime_bsma._model.transform import Transform
from sktime_bsma._progress import Progress
from sktime_bsma._terms.shocks.patterns import has_too_few_orders
from sktime_bsma._warnings import warn

_LEAST_SHARE_OF_DRAWS = 0.1  # that an update without refit may leave to forecast from
# Each draw filters the whole series. Where length times lag degree passes this, the parameters are
# known so well that fewer draws describe them.
_HEAVY_WORK, _HEAVY_THINNING = 1e6, 4
_LEAST_FOR_COUNTS = 8  # values, to tell the negative binomial from the rest
_NEGLIGIBLE_WEIGHT = 0.025  # less hardly reaches the end of a 95% interval


class AutoBayesianSARMAForecaster(BaseBayesianForecaster):
    """Average of seasonal ARIMA models over orders, differencing, drift and transform.

    Each model is weighted by its prior times its evidence, after shocks and calendar effects are
    taken out. Models that the series is too short for are left out, so it forecasts from three
    values up. ``predict`` is the median, and `explain` tells what the average is made of.

    Parameters
    ----------
    sp : int or tuple of int, optional
        The seasonal period, or several. By default they are read from the index; for hourly and
        half-hourly data that means both the day and the week.
    max_p, max_q : int, default=2
        The largest regular AR and MA orders.
    max_P, max_Q : int or tuple of int, default=1
        The largest seasonal orders.
    max_order : int or None, default=3
        The largest ``p + q``.
    d, D : int, optional
        Regular and seasonal differences; by default they are averaged over. `D` may have an
        entry per season.
    boxcox : "auto", float or None, default="auto"
        "auto" averages over no transform and, if ``y`` is never negative, the powers 0.5, 0.25
        and 0. Between two bounds it is the logit.
    average : bool, default=True
        If false, forecast from the best model alone.
    tempering : float, default=0.25
        The power, in (0, 1], to which each evidence is raised. 1 is Bayes' rule; less spreads the
        weight, which forecasts better when no candidate is exactly right. For ``n`` above 120
        values, a power below 1 is also multiplied by ``sqrt(120 / n)``. The choice between
        stationary and differenced models is never tempered.
    pruning : float, default=0.01
        The share of the weight, from the least likely models, that is left out. The search also
        skips a differencing or transform whose first model gets a fifth of that; 0 tries all.
    n_draws : int, default=1000
        Draws, shared among the models by weight. A quarter are kept if the length times the lag
        degree passes a million, as in a year of hours.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        As in scikit-learn. It affects the draws, not the weights.
    progress : bool, default=False
        Show a progress bar while fitting.
    outliers : bool, default=True
        Model spikes, level shifts and transients, and let intervals follow recent volatility.
    calendar_effects : "auto", list of str or None, default="auto"
        Any of "year", "trading_day" and "easter". "auto" weighs by evidence those that the step
        of the index allows.
    holidays : str, mapping, pandas.Series or list of these, optional
        A code of the ``holidays`` package, such as "US" or "AU-VIC", or your own events by date.
        Each name gets its own effect, and so do the days around it.
    bounds : "auto", (lower, upper) or None, default="auto"
        Limits that no value passes; either may be None. "auto" keeps a series that was never
        negative so, and forecasts small counts as whole numbers.
    on_error : {"raise", "warn"}, default="raise"
        For panels. "warn" gives NaN forecasts for the series that fail, lists them in
        ``failures_``, and goes on.

    Attributes
    ----------
    models_ : pandas.DataFrame
        A row per model, best first: p, d, q, P, D, Q, with_intercept, boxcox (NaN for no
        transform) and probability. For small counts, the column negative_binomial marks the row of
        that candidate.
    outliers_ : pandas.DataFrame
        The likely shocks.
    failures_ : dict
        On a panel, the message for each series that failed, by key.
    posterior_ : Posterior
        The posterior of the best model, which `summary` shows. It is sampled on first use.
    sp_ : int or tuple of int
        The period or periods considered.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime_bsma import AutoBayesianSARMAForecaster
    >>> model = AutoBayesianSARMAForecaster(random_state=0).fit(load_airline())
    >>> bool(model.models_["boxcox"].head().notna().all())
    True
    >>> model.predict_interval(fh=range(1, 13), coverage=0.95).shape
    (12, 2)
    """

    def __init__(
        self,
        sp: int | tuple[int, ...] | None = None,
        max_p: int = 2,
        max_q: int = 2,
        max_P: int | tuple[int, ...] = 1,
        max_Q: int | tuple[int, ...] = 1,
        max_order: int | None = 3,
        d: int | None = None,
        D: int | tuple[int, ...] | None = None,
        boxcox: float | str | None = "auto",
        average: bool = True,
        tempering: float = 0.25,
        pruning: float = 0.01,
        n_draws: int = 1000,
        random_state: Any = None,
        progress: bool = False,
        outliers: bool = True,
        calendar_effects: str | list[str] | None = "auto",
        holidays: Any = None,
        bounds: str | tuple[float | None, float | None] | None = "auto",
        on_error: str = "raise",
    ) -> None:
        self.sp = sp
        self.max_p = max_p
        self.max_q = max_q
        self.max_P = max_P
        self.max_Q = max_Q
        self.max_order = max_order
        self.d = d
        self.D = D
        self.boxcox = boxcox
        self.average = average
        self.tempering = tempering
        self.pruning = pruning
        self.n_draws = n_draws
        self.random_state = random_state
        self.progress = progress
        self.outliers = outliers
        self.calendar_effects = calendar_effects
        self.holidays = holidays
        self.bounds = bounds
        self.on_error = on_error
        super().__init__()

    def _fit_history(
        self, history: History, length: int, rng: np.random.Generator, progress: Progress
    ) -> None:
        if not 0 < _checks.number("tempering", self.tempering) <= 1:
            raise ValueError(f"tempering must be above 0 and at most 1, but is {self.tempering}.")
        if not 0 <= _checks.number("pruning", self.pruning) < 1:
            raise ValueError(f"pruning must be at least 0 and below 1, but is {self.pruning}.")
        average, n_draws = _checks.flag("average", self.average), arguments.draw_count(self.n_draws)
        max_order = (
            None if self.max_order is None else _checks.whole_number("max_order", self.max_order)
        )
        outliers = _checks.flag("outliers", self.outliers)
        params = self.get_params(deep=False)
        n = len(Setting().sample(history, length).trimmed().y)
        space = arguments.search_space(params, history.calendar, n)
        seasons = space.periods[1:]
        setting = Setting.from_values(history, length, self.bounds, seasons)
        setting = setting.with_calendar(history, length, self.calendar_effects, self.holidays)
        sample = setting.sample(history, length).trimmed()
        transforms = self._transforms(history, sample, setting.bounds)
        space = replace(
            space, powers=tuple(each.power for each in transforms), max_regular=max_order
        )
        space = space.at_periods(setting.timeline.periods(seasons)).suited_to(sample)
        outliers &= not (setting.may_stop and has_too_few_orders(sample.y))
        window = space.window(sample)
        setting, adjustment = setting.adjusted(
            history, length, transforms, outliers, space.seasons_in_use, window=window
        )

        comparison = Comparison(adjustment, space, forecast_prior.PARAMETER_PRIOR, window)
        weighting = averaging.tempered(
            self.tempering, sample.observed[-(window or 0) :].sum(), forecast_prior.STATIONARY_ODDS
        )
        log_prior = forecast_prior.model_prior((1, *seasons), weigh_powers=len(transforms) > 1)
        search = Search(comparison, log_prior, weighting, progress)
        search.run(least_family_weight=self.pruning / 5)
        scored, weights = averaging.prune(search, self.pruning if average else np.inf)
        progress.start("sampling")
        work = len(sample.y) * space.widest(scored.candidates[0].differences).lag_degree
        n_kept = n_draws if work < _HEAVY_WORK else -(-n_draws // _HEAVY_THINNING)
        self._models = averaging.draw(comparison, scored, weights, n_kept, rng)

        candidates = list(scored.candidates)
        best = candidates[0]
        _warn_of_unused(history.columns, comparison, scored.batch.group, weights)
        self._best = ModelRecipe.of(comparison, best, n_draws, self._seed, setting, history, length)
        self.sp_ = as_argument(seasons, if_none=1)
        self.models_ = model_table(candidates, weights, with_powers=True)
        self._calendar_probabilities = comparison.calendar_probabilities(scored.batch, weights)
        self._setting = setting
        if setting.bounds.whole and sample.observed.sum() >= _LEAST_FOR_COUNTS:
            sizes = [each.n_coefficients + each.with_intercept + 1 for each in candidates]
            self._weigh_counts(history, length, weights @ sizes + len(history.columns))

    def _transforms(
        self, history: History, sample: Sample, bounds: Bounds
    ) -> tuple[Transform, ...]:
        if not isinstance(self.boxcox, str):
            power = arguments.power_within(bounds, arguments.boxcox_power(self.boxcox), history)
            return (bounds.transform(sample.y, power, centred=True),)
        _checks.choice("boxcox, unless a number or None,", self.boxcox, ("auto",))
        y = sample.y[sample.observed]
        has_room = bounds.are_given or bounds.inferred
        powers = forecast_prior.powers_for(bounds.distances(y), has_room, bounds.has_both)
        return tuple(bounds.transform(sample.y, power, True, has_room) for power in powers)

    def _weigh_counts(self, history: History, length: int, n_parameters: float) -> None:
        """Let the negative binomial compete with the average of the other models."""
        in_sample = self._setting.in_sample(self._models, history, length)
        counts = weighed_counts(in_sample[in_sample.zero < 1], n_parameters, self.tempering)
        share, least = counts.share, self.pruning if self.average else 0.5
        share = 0.0 if share <= least else 1.0 if share >= 1 - least else share
        if share:
            self._setting = replace(self._setting, counts=replace(counts, share=share))
        self.models_ = with_counts(self.models_, share)

    def _keep_models_for(self, history: History) -> None:
        """Drop the transforms that new values rule out, unless too few draws would be left."""
        setting, n = self._setting, len(history.y)
        setting.warn_of_reopening(self._history, history)
        if setting.counts is not None and not setting.bounds.given(history.y).whole:
            raise ValueError(
                "y was taken as counts, but now has values that are negative or not whole. Update "
                "with update_params=True."
            )
        y = setting.sample(history, n).y
        ruled_out = [
            each.transform.power for each in self._models if each.transform.outside(y).any()
        ]
        if not ruled_out:
            return
        kept = tuple(each for each in self._models if each.transform.power not in ruled_out)
        if sum(map(len, kept)) < _LEAST_SHARE_OF_DRAWS * sum(map(len, self._models)):
            check_domain(history, ruled_out[0], "Update with update_params=True.")
        if self._best.transform.power in ruled_out:
            warn(
                "The new values rule out the transform of the best model. Forecasts leave it out, "
                "but summary() and posterior_ show it until an update with update_params=True."
            )
        table = self.models_[~self.models_["boxcox"].isin(ruled_out)].reset_index(drop=True)
        self._models = kept
        self.models_ = table.assign(probability=table["probability"] / table["probability"].sum())

    def _mixed_models(self) -> tuple[Draws, ...]:
        return self._models

    def _main_fit(self) -> ModelFit:
        fit = self._best.fit
        fit.check_mixing(self._history.columns)
        return fit

    def explain(self) -> Explanation:
        """Tell what the whole average believes: transforms, differencing, calendar and shocks.

        Returns
        -------
        Explanation
            A few sentences and a table of probabilities. `summary` shows the best model alone.
        """
        self._check_single()
        setting = self._setting
        return explanation(
            self.models_,
            self._calendar_probabilities,
            None if setting.shocks is None else self.outliers_,
            setting.facts(self._history, self._length()),
            setting.bounds.has_both,
        )

    def _with_explanation(self, html: str) -> str:
        is_single = self.is_fitted and not self._is_vectorized
        return html + self.explain()._repr_html_() if is_single else html

    def _repr_html_inner(self) -> str:
        return self._with_explanation(super()._repr_html_inner())

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**kwargs)
        if "text/html" in bundle:
            bundle["text/html"] = self._with_explanation(bundle["text/html"])
        return bundle

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return quick settings for sktime's checks."""
        quick = {"max_p": 0, "max_P": 0, "n_draws": 16, "random_state": 0}
        plain = {"outliers": False, "calendar_effects": None, "bounds": None}
        return [
            {**quick, **plain, "sp": 2, "max_q": 0, "d": 0, "boxcox": None},
            {**quick, "sp": 1, "max_q": 1, "d": 1, "boxcox": None, "average": False},
        ]


def _warn_of_unused(
    columns: tuple[Any, ...],
    comparison: Comparison,
    groups: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Name the columns of X that every model drops, and those that only some differencings do."""
    if not columns:
        return
    dropped = np.zeros((len(groups), len(columns)), dtype=bool)
    for row, group in zip(dropped, groups, strict=True):
        row[comparison.group(group, whole=True).design.redundant_columns] = True
    always, share = dropped.all(axis=0), weights @ dropped
    arguments.warn_of_redundant(columns, np.flatnonzero(always))
    if len(partly := np.flatnonzero(~always & (share > _NEGLIGIBLE_WEIGHT))):
        warn(
            f"Differencing removes the columns {[columns[j] for j in partly]} of X from models "
            f"with up to {share[partly].max():.0%} of the weight, which continue their past "
            "pattern whatever X says. If the future departs from it, set D=0, or d=0 for a trend."
        )
