"""How the three fixed-order forecasters fit. They differ only in the orders that they expose."""

from typing import Any

import numpy as np

from sktime_bsma import _checks
from sktime_bsma._data.bounds import Bounds
from sktime_bsma._data.history import History
from sktime_bsma._engine.approximate import sampler as approximate
from sktime_bsma._engine.approximate.initial_fit import INITIAL_FITS
from sktime_bsma._engine.design import Design, Sample
from sktime_bsma._engine.draws import Draws
from sktime_bsma._engine.exact import sampler as exact
from sktime_bsma._estimators import arguments
from sktime_bsma._estimators.base import BaseBayesianForecaster
from sktime_bsma._estimators.model_fit import ModelFit
from sktime_bsma._estimators.setting import Setting
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.priors import (
    COEFFICIENT_BLOCKS,
    REGRESSION_BLOCKS,
    STARTING_BLOCKS,
    check_prior,
    matched_to_columns,
)
from sktime_bsma._model.seasons import as_argument, per_season
from sktime_bsma._model.transform import Transform
from sktime_bsma._progress import Progress
from sktime_bsma._warnings import warn

# Shares of the approximate sampler's draws that pass without a warning. Neither kind can make a
# forecast explode: the first is left out, and the exact filter is stable for the second.
_TOLERATED_EXPLOSIVE, _TOLERATED_NON_INVERTIBLE = 0.01, 0.05


class BaseFixedOrderForecaster(BaseBayesianForecaster):
    """One model, sampled under the exact or the approximate likelihood."""

    _augmented = False

    def _store(self, params: dict[str, Any]) -> None:
        """Keep a constructor's arguments unchanged, as sktime requires."""
        for name in self.get_param_names():
            setattr(self, name, params[name])

    def __dynamic_tags__(self) -> None:
        if isinstance(self.likelihood, str) and self.likelihood == "approximate":
            self.set_tags(**{"capability:missing_values": False})

    def _fit_history(
        self, history: History, length: int, rng: np.random.Generator, progress: Progress
    ) -> None:
        is_exact = (
            _checks.choice("likelihood", self.likelihood, ("exact", "approximate")) == "exact"
        )
        if _checks.choice("initial_fit", self.initial_fit, INITIAL_FITS) != "nls" and is_exact:
            warn('initial_fit has an effect only with likelihood="approximate".')
        blocks = COEFFICIENT_BLOCKS + REGRESSION_BLOCKS + (() if is_exact else STARTING_BLOCKS)
        prior = check_prior(self.prior, blocks, f'likelihood="{self.likelihood}"')
        default_warmup = (exact if is_exact else approximate).DEFAULT_WARMUP
        n_warmup = default_warmup if self.n_warmup is None else self.n_warmup
        plan = arguments.chain_plan(self.n_draws, self.n_chains, n_warmup, self.thin)

        outliers = _checks.flag("outliers", self.outliers)
        if not is_exact:
            _refuse_terms(
                outliers=outliers, calendar_effects=self.calendar_effects, holidays=self.holidays
            )
        setting = Setting(bounds=Bounds.of(self.bounds, history.y, may_count=False))
        setting = setting.with_calendar(history, length, self.calendar_effects, self.holidays)
        sample = setting.sample(history, length).trimmed()
        orders, transform, with_intercept = self._model(history, sample, setting.bounds, is_exact)
        adjustment = None
        if outliers or setting.terms.families:
            setting, adjustment = setting.adjusted(
                history, length, (transform,), outliers, orders.seasons_in_use, orders
            )
        removed = 0.0 if adjustment is None else adjustment.mean
        design = Design.build(orders, sample, (transform,), with_intercept, removed=removed)
        arguments.warn_of_redundant(history.columns, design.redundant_columns)
        prior = matched_to_columns(prior, history.columns, design.redundant_columns)
        if is_exact:
            self._model_fit = ModelFit.exact(design, prior, plan, rng, adjustment, progress)
        else:
            _refuse_gaps(history, setting, length)
            draws = approximate.sample(design, prior, self.initial_fit, plan, rng, progress)
            _check_region(draws)
            self._model_fit = ModelFit(draws, plan.n_chains, design.terms)
        self._setting = setting
        self.sp_ = as_argument(design.orders.periods[1:], if_none=1)
        self._model_fit.check_mixing(history.columns)

    def _model(
        self, history: History, sample: Sample, bounds: Bounds, is_exact: bool
    ) -> tuple[Orders, Transform, bool]:
        orders, power = self._orders(history), arguments.boxcox_power(self.boxcox)
        if isinstance(self.with_intercept, str):
            _checks.choice("with_intercept, unless True or False,", self.with_intercept, ("auto",))
            with_intercept = orders.n_start == 0
        else:
            with_intercept = _checks.flag("with_intercept", self.with_intercept)
        power = arguments.power_within(bounds, power, history)
        _check_length(sample, orders, with_intercept + len(history.columns), is_exact)
        centred = with_intercept or orders.n_start > 0
        return orders, bounds.transform(sample.y, power, centred), with_intercept

    def _orders(self, history: History) -> Orders:
        given = {name: getattr(self, name, 0) for name in "pdqPDQ"}
        wanted = any(np.any(given[name]) for name in "PDQ")
        seasons = arguments.resolve_seasons(self.sp, history.calendar, wanted)
        if self.sp is None:  # the first season alone, unless an order has an entry for more
            seasons = seasons[: max(np.size(given[name]) for name in "PDQ")]
        ar, differences, ma = (
            (
                _checks.whole_number(name, given[name]),
                *per_season(name.upper(), given[name.upper()], seasons),
            )
            for name in "pdq"
        )
        orders = Orders((1, *seasons), ar, differences, ma, self._augmented)
        orders.check_limits()
        if orders.lambda_pairs and ma[0] >= seasons[0]:
            raise ValueError(
                f"The augmented model needs q below sp, but q={ma[0]} and sp={seasons[0]}: a "
                "lambda would share its lag with another coefficient, so no data could tell them "
                "apart."
            )
        return orders

    def _mixed_models(self) -> tuple[Draws, ...]:
        return (self._model_fit.draws.filterable(),)

    def _main_fit(self) -> ModelFit:
        return self._model_fit

    def _predicts_median(self) -> bool:
        return self._model_fit.draws.transform.power is not None


def _check_length(sample: Sample, orders: Orders, n_terms: int, is_exact: bool) -> None:
    needed, remedy = orders.min_length(n_terms), "AutoBayesianSARMAForecaster"
    if not is_exact:  # its starting values are parameters too
        longest = max(orders.degree(orders.ar), orders.degree(orders.ma))
        needed = max(needed, orders.n_start + longest + orders.n_coefficients + n_terms + 1)
        remedy = 'likelihood="exact"'
    if sample.observed.sum() < needed:
        raise ValueError(
            f"The series is too short: it has {sample.observed.sum()} observed values, and this "
            f"model needs at least {needed}. Lower the orders, or use {remedy}."
        )


def _refuse_terms(**given: Any) -> None:
    for name, value in given.items():
        if value is not None and value is not False:
            raise ValueError(f'likelihood="approximate" has no {name}. Use likelihood="exact".')


def _refuse_gaps(history: History, setting: Setting, length: int) -> None:
    """Refuse missing values, to which the papers' sampler has no answer."""
    sample = setting.sample(history, length)
    if not (observed := sample.observed[sample.extent]).all():
        gap = sample.extent.start + observed.argmin()
        first = np.argmax(setting.placement(history, length).steps >= gap)
        raise ValueError(
            f'likelihood="approximate" cannot handle missing values, and y has one at '
            f'{history.calendar.labels[first]}. Use likelihood="exact".'
        )


def _check_region(draws: Draws) -> None:
    """Announce draws that the papers' unrestricted sampler leaves outside the usual region."""
    explosive = 1 - len(draws.filterable()) / len(draws)
    non_invertible = 1 - draws.stable(ar=False).mean()
    if explosive == 1:
        raise ValueError(
            'No draw of likelihood="approximate" is stationary, so forecasts would explode. '
            'Difference the series (d, D), or use likelihood="exact".'
        )
    if explosive > _TOLERATED_EXPLOSIVE or non_invertible > _TOLERATED_NON_INVERTIBLE:
        warn(
            f"Of the approximate sampler's draws, {explosive:.1%} are not stationary and "
            f"{non_invertible:.1%} are not invertible. All are in posterior_, but forecasts "
            'leave out the non-stationary ones. likelihood="exact" stays inside the region.'
        )
