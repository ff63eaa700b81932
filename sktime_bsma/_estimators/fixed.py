"""The three forecasters whose orders the user gives."""

import textwrap
from typing import Any, cast

import pandas as pd

from sktime_bsma._arima.priors import Prior
from sktime_bsma._estimators.base import BaseBayesianForecaster
from sktime_bsma._fit.options import Options
from sktime_bsma._fit.record import Fit
from sktime_bsma._fit.specification import Specification
from sktime_bsma._inputs.history import History
from sktime_bsma._papers.interaction import MultiplicativityTest, multiplicativity
from sktime_bsma._progress import Progress
from sktime_bsma._reports.explanation import Explanation
from sktime_bsma._reports.fixed_orders import fixed_explanation, likelihood_table
from sktime_bsma._selector.choice import choose_and_fit

_SHARED_DOC = """\
    sp : int or tuple of int, optional
        The seasonal period, or several. By default it is read from the index: monthly 12,
        quarterly 4, weekly 52, daily 7, business-daily 5, hourly 24. With period 1 the seasonal
        orders do not apply.
    d : int or "auto", optional
        Regular differences. Forecasts come back on the scale of ``y``. If neither `d` nor `D` is a
        number, the exact evidence chooses both, for these orders and under this prior. If one is a
        number, None means 0 for the other, and "auto" has it chosen.
    D : int, tuple of int or "auto", optional
        Seasonal differences. For every seasonal order, one number applies to all seasons.
    with_intercept : bool or "auto", default="auto"
        Whether the differenced series has a mean: a level, or a drift. "auto" gives a level
        without differencing, and a drift only if the evidence chooses one with the differences.
    boxcox : float or "auto", optional
        A Box-Cox power; 0 is the logarithm. With one, ``predict`` is by default the median. "auto"
        has the evidence choose among none, 0.5, 0.25 and 0, if every value is positive.
    likelihood : {"exact", "approximate"}, default="exact"
        "approximate" is the papers' Gibbs sampler, whose intervals can be too narrow.
    initial_fit : {"nls", "innovations"}, default="nls"
        How the approximate sampler estimates the errors: by nonlinear least squares, or by
        innovations substitution.
    prior : Prior, optional
        See `Prior` for the defaults.
    n_draws : int, default=2000
        Draws kept over all chains, rounded up to a multiple of `n_chains`.
    n_chains : int, default=4
        Chains, which start apart so that R-hat can show a failure to mix.
    n_warmup : int, optional
        Sweeps that each chain discards: by default 20 for the exact sampler, which has tuned
        itself before them, and 1000 for the approximate one.
    thin : int, default=1
        Keep every `thin`-th sweep.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        As in scikit-learn. NumPy's global generator is never used.
    progress : bool, default=False
        Show a progress bar while fitting.
    outliers : bool, default=False
        Treat gross values that have ended as gaps, model spikes, level shifts and transients, and
        let intervals follow recent volatility.
    calendar_effects : "auto" or list of str, optional
        Any of the cycles "hour", "day", "week", "month" and "year", and "trading_day" and "easter".
        A list forces those in; "auto" weighs by evidence all that the step of the index allows.
    holidays : str, mapping, pandas.Series or list of these, optional
        A code of the ``holidays`` package, such as "US" or "AU-VIC", or your own events by date.
        Each name gets its own effect, and so do the days around it, up to a month either side.
    bounds : "auto" or (lower, upper), optional
        Limits that no value passes; either may be None. `boxcox` then applies to the distance from
        the bound or, between two, to the odds, which get the logarithm by default. "auto" keeps a
        series that was never negative so.
    on_error : {"raise", "warn"}, default="raise"
        For panels. "warn" gives NaN forecasts for the series that fail, lists them in
        ``failures_``, and goes on.
    regressor_effects : {"auto", "linear"}, default="linear"
        "linear" gives each column of ``X`` a slope with a flat prior. "auto" shrinks and selects
        the columns, and lets an effect bend, linger and vary through the day.
    point : {"median", "mean"}, optional
        What ``predict`` gives. Means add up over steps and series, and medians do not. By default
        it is the mean, or under a transform the median.

    Attributes
    ----------
    posterior_ : Posterior
        The draws, with their summary and diagnostics.
    sp_ : int or tuple of int
        The period or periods used.
    d_, D_, with_intercept_, boxcox_
        What was fitted, be it given or chosen. On a panel each is a table like ``forecasters_``.
    outliers_ : pandas.DataFrame
        The likely shocks.
    regressors_ : pandas.DataFrame
        The probability and the effect of each column of ``X``.
    failures_ : dict
        On a panel, the message for each series that failed, by key.
"""

_QUICK = {"sp": 2, "n_draws": 16, "n_chains": 2, "n_warmup": 2, "random_state": 0}
_OPTIONS = {"outliers": True, "calendar_effects": "auto", "bounds": "auto"}


def _with_shared_doc(cls: Any) -> Any:
    """Complete a class's docstring with the parameters and attributes that all three have."""
    if cls.__doc__:  # Python 3.13 strips a docstring's indentation, and -OO all of it
        marker = "    {shared}\n" if "    {shared}\n" in cls.__doc__ else "{shared}\n"
        shared = _SHARED_DOC if marker[0] == " " else textwrap.dedent(_SHARED_DOC)
        cls.__doc__ = cls.__doc__.replace(marker, shared)
    return cls


class BaseFixedOrderForecaster(BaseBayesianForecaster):
    """One model. The three forecasters differ only in the orders that they expose."""

    likelihood: str
    _augmented = False

    def __dynamic_tags__(self) -> None:
        if isinstance(self.likelihood, str) and self.likelihood == "approximate":
            self.set_tags(**{"capability:missing_values": False})

    def _fit_series(self, history: History, options: Options, progress: Progress) -> Fit:
        return choose_and_fit(history, options, progress, self._augmented)

    def _fixed_fit(self) -> Fit:
        return cast(Fit, self._record())

    def _as_fitted(self, argument: str) -> Any:
        """Return a field of the `Specification`; on a panel, a table with None for a failed fit."""
        self.check_is_fitted()
        if self._has_many_series:
            return self.forecasters_.map(
                lambda each: each._as_fitted(argument) if each.is_fitted else None
            )
        return getattr(Specification.of(self._fixed_fit().chains), argument)

    @property
    def d_(self) -> Any:
        """The number of regular differences that was fitted."""
        return self._as_fitted("d")

    @property
    def D_(self) -> Any:
        """The number of seasonal differences that was fitted, or a tuple with one per season."""
        return self._as_fitted("D")

    @property
    def with_intercept_(self) -> Any:
        """Whether the fitted model has a mean or, after differencing, a drift."""
        return self._as_fitted("with_intercept")

    @property
    def boxcox_(self) -> Any:
        """The Box-Cox power that was fitted, or None for no transform."""
        return self._as_fitted("boxcox")

    def get_fitted_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the fitted parameters as sktime does, with d, D, with_intercept and boxcox."""
        params = super().get_fitted_params(deep=deep)
        if self._has_many_series:
            return params
        return params | Specification.of(self._fixed_fit().chains)._asdict()

    def explain(self) -> Explanation:
        """Tell the model, what was chosen and how surely, and if the residuals look like noise.

        Returns
        -------
        Explanation
            A few sentences, and the probability of each differencing and transform. What was given
            has probability 1.
        """
        return fixed_explanation(self._fixed_fit(), self.likelihood)

    def log_likelihood(self) -> pd.DataFrame:
        """Return the log density of each value given the earlier ones, under each draw.

        The density is that of the exact likelihood, whichever sampler made the draws, and is in
        the units of ``y``, whatever the transform. It is given a draw's regression terms and
        shocks. `compare` ranks models by it.

        Returns
        -------
        pandas.DataFrame
            The rows of ``posterior_.draws``, and a column per label up to the cutoff. A column is
            NaN at a gap, at a step that differencing uses up, and at a zero under a Box-Cox power.
            A row is NaN if the approximate sampler's draw is not stationary.
        """
        return likelihood_table(self._fixed_fit())


@_with_shared_doc
class BayesianSMAForecaster(BaseFixedOrderForecaster):
    """Bayesian seasonal moving-average model: ARIMA(0, d, q)(0, D, Q) with regressors.

    Parameters
    ----------
    q : int, default=1
        The regular MA order.
    Q : int or tuple of int, default=1
        The seasonal MA order.
    {shared}

    Examples
    --------
    The airline model:

    >>> from sktime.datasets import load_airline
    >>> from sktime_bsma import BayesianSMAForecaster
    >>> model = BayesianSMAForecaster(d=1, D=1, boxcox=0, random_state=0).fit(load_airline())
    >>> model.summary()["mean"].round(1).to_dict()
    {'theta[1]': -0.4, 'Theta[1]': -0.5, 'sigma2': 0.0}
    >>> model.predict_interval(fh=range(1, 13), coverage=0.95).shape
    (12, 2)
    """

    def __init__(
        self,
        q: int = 1,
        Q: int | tuple[int, ...] = 1,
        sp: int | tuple[int, ...] | None = None,
        d: int | str | None = None,
        D: int | tuple[int, ...] | str | None = None,
        with_intercept: bool | str = "auto",
        boxcox: float | str | None = None,
        likelihood: str = "exact",
        initial_fit: str = "nls",
        prior: Prior | None = None,
        n_draws: int = 2000,
        n_chains: int = 4,
        n_warmup: int | None = None,
        thin: int = 1,
        random_state: Any = None,
        progress: bool = False,
        outliers: bool = False,
        calendar_effects: str | list[str] | None = None,
        holidays: Any = None,
        bounds: str | tuple[float | None, float | None] | None = None,
        on_error: str = "raise",
        regressor_effects: str = "linear",
        point: str | None = None,
    ) -> None:
        self._store(locals())
        super().__init__()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return quick settings for sktime's checks."""
        approximate = {**_QUICK, "Q": 0, "d": 0, "likelihood": "approximate"}
        return [{**_QUICK, **_OPTIONS, "d": 1}, approximate]


@_with_shared_doc
class AugmentedSMAForecaster(BaseFixedOrderForecaster):
    """Seasonal moving-average model with a free term at each interaction lag.

    The coefficient at lag ``j + k * sp`` is ``theta_j * Theta_k + lambda_jk``, so the model is
    multiplicative if every lambda is zero (Ahmed, Abd-Elgaber and Farghali, 2024). With several
    seasons the lambdas belong to the first.

    Parameters
    ----------
    q : int, default=1
        The regular MA order, below the period.
    Q : int or tuple of int, default=1
        The seasonal MA order.
    {shared}

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime_bsma import AugmentedSMAForecaster
    >>> model = AugmentedSMAForecaster(d=1, D=1, boxcox=0, random_state=0).fit(load_airline())
    >>> model.multiplicativity_test().multiplicative
    True
    """

    _augmented = True

    def __init__(
        self,
        q: int = 1,
        Q: int | tuple[int, ...] = 1,
        sp: int | tuple[int, ...] | None = None,
        d: int | str | None = None,
        D: int | tuple[int, ...] | str | None = None,
        with_intercept: bool | str = "auto",
        boxcox: float | str | None = None,
        likelihood: str = "exact",
        initial_fit: str = "nls",
        prior: Prior | None = None,
        n_draws: int = 2000,
        n_chains: int = 4,
        n_warmup: int | None = None,
        thin: int = 1,
        random_state: Any = None,
        progress: bool = False,
        outliers: bool = False,
        calendar_effects: str | list[str] | None = None,
        holidays: Any = None,
        bounds: str | tuple[float | None, float | None] | None = None,
        on_error: str = "raise",
        regressor_effects: str = "linear",
        point: str | None = None,
    ) -> None:
        self._store(locals())
        super().__init__()

    def multiplicativity_test(self, coverage: float = 0.95) -> MultiplicativityTest:
        """Test whether the lambdas are zero, one by one and jointly.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the equal-tailed intervals.

        Returns
        -------
        MultiplicativityTest
        """
        return multiplicativity(self.posterior_.draws, coverage)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return quick settings for sktime's checks."""
        return [{**_QUICK, **_OPTIONS, "q": 0, "d": 1}, _QUICK]


@_with_shared_doc
class BayesianSARMAForecaster(BaseFixedOrderForecaster):
    """Bayesian seasonal ARIMA(p, d, q)(P, D, Q) with regressors.

    Parameters
    ----------
    p, q : int, default=1
        The regular AR and MA orders.
    P : int or tuple of int, default=0
        The seasonal AR order.
    Q : int or tuple of int, default=1
        The seasonal MA order.
    {shared}

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime_bsma import BayesianSARMAForecaster
    >>> model = BayesianSARMAForecaster(d=1, D=1, boxcox=0, random_state=0).fit(load_airline())
    >>> model.sample_paths(fh=range(1, 13), n_paths=500).shape
    (12, 500)
    """

    def __init__(
        self,
        p: int = 1,
        q: int = 1,
        P: int | tuple[int, ...] = 0,
        Q: int | tuple[int, ...] = 1,
        sp: int | tuple[int, ...] | None = None,
        d: int | str | None = None,
        D: int | tuple[int, ...] | str | None = None,
        with_intercept: bool | str = "auto",
        boxcox: float | str | None = None,
        likelihood: str = "exact",
        initial_fit: str = "nls",
        prior: Prior | None = None,
        n_draws: int = 2000,
        n_chains: int = 4,
        n_warmup: int | None = None,
        thin: int = 1,
        random_state: Any = None,
        progress: bool = False,
        outliers: bool = False,
        calendar_effects: str | list[str] | None = None,
        holidays: Any = None,
        bounds: str | tuple[float | None, float | None] | None = None,
        on_error: str = "raise",
        regressor_effects: str = "linear",
        point: str | None = None,
    ) -> None:
        self._store(locals())
        super().__init__()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return quick settings for sktime's checks."""
        seasonal_ar = {**_QUICK, "p": 0, "q": 0, "P": 1, "Q": 0, "D": 1}
        return [{**_QUICK, **_OPTIONS, "q": 0, "d": 0}, seasonal_ar]
