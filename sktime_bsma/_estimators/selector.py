"""The parameter fitter that identifies orders."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_bsma import _checks
from sktime_bsma._arima.priors import Prior
from sktime_bsma._effects.record import Effects
from sktime_bsma._estimators.other_adapters import SelectorAdapter
from sktime_bsma._estimators.persistence import restored_on_failure
from sktime_bsma._fit.options import Options, PerSeason
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._inputs.history import History
from sktime_bsma._progress import Progress
from sktime_bsma._reports.outliers import outlier_table
from sktime_bsma._selector.fit import identify


class BayesianOrderSelector(SelectorAdapter):
    """Posterior probabilities of seasonal ARIMA orders.

    ``selector * forecaster`` fits the forecaster at the most probable orders. As in every sktime
    parameter fitter, ``fit(X, y)`` takes the series as `X` and any regressors as `y`.

    Parameters
    ----------
    max_q, max_Q, max_p, max_P : int, default=3, 2, 0, 0
        The largest MA, seasonal MA, AR and seasonal AR orders. Seasonal ones may be tuples.
    min_q, min_Q : int, default=0
        The smallest MA orders.
    sp : int or tuple of int, optional
        The seasonal period, or several for the exact method. By default they are read from the
        index; for hourly data the exact method tries both the day and the week.
    d, D : int, optional
        Regular and seasonal differences. By default exact evidence chooses them, and the drift.
    method : {"exact", "direct", "indirect", "aic", "bic"}, default="exact"
        Evidence under the exact likelihood; the two methods of Shaarawy, Soliman and ElSouda
        (2011), for MA orders only; or an information criterion.
    order_prior : {"geometric", "uniform"} or mapping, default="geometric"
        "geometric" halves a model's weight with each coefficient. A mapping takes ``(q, Q)`` or
        ``(p, q, P, Q)`` to a weight, and rules out the rest. Only "exact" and "direct" use one.
    prior : Prior, optional
        For "direct" and "indirect": the normal-gamma prior of the largest model, as ``scaled``
        blocks `theta`, `Theta` and `lambda_` (the free interaction terms). The default is
        Jeffreys'.
    progress : bool, default=False
        Show a progress bar while searching.
    outliers : bool, default=False
        Allow for spikes, level shifts and transients.
    calendar_effects : "auto" or list of str, optional
        Allow for any of the cycles "hour", "day", "week", "month" and "year", and "trading_day" and
        "easter"; or by "auto" for those that the step of the index allows.
    holidays : str, mapping, pandas.Series or list of these, optional
        A code of the ``holidays`` package, such as "US" or "AU-VIC", or your own events by date.
        Each name gets its own effect, and so do the days around it, up to a month either side.

    Attributes
    ----------
    p_, d_, q_, P_, D_, Q_, sp_ : int
        The most probable orders and the period. The seasonal ones are tuples if that model has
        several seasons.
    order_, seasonal_order_ : tuple
        The same as ``(p, d, q)`` and ``(P, D, Q, sp)``, which plug into sktime's ``ARIMA`` and
        ``SARIMAX``. Those take one season, so give a single `sp` where the index suggests two.
    with_intercept_ : bool
        Whether it has a mean or a drift.
    probabilities_ : pandas.DataFrame
        A row per candidate, best first: p, d, q, P, D, Q, with_intercept and probability. The
        criteria give Akaike or Schwarz weights, and "indirect" gives 1 to its choice.
    outliers_ : pandas.DataFrame
        The likely shocks.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime.datasets import load_airline
    >>> from sktime_bsma import BayesianOrderSelector
    >>> selector = BayesianOrderSelector().fit(np.log(load_airline()))
    >>> selector.d_, selector.D_, selector.q_, selector.Q_
    (1, 1, 1, 1)
    """

    _effects: Effects
    p_: int
    d_: int
    q_: int
    P_: PerSeason
    D_: PerSeason
    Q_: PerSeason
    sp_: PerSeason

    def __init__(
        self,
        max_q: int = 3,
        max_Q: int | tuple[int, ...] = 2,
        max_p: int = 0,
        max_P: int | tuple[int, ...] = 0,
        min_q: int = 0,
        min_Q: int | tuple[int, ...] = 0,
        sp: int | tuple[int, ...] | None = None,
        d: int | None = None,
        D: int | tuple[int, ...] | None = None,
        method: str = "exact",
        order_prior: str | Mapping[tuple[int, ...], float] = "geometric",
        prior: Prior | None = None,
        progress: bool = False,
        outliers: bool = False,
        calendar_effects: str | list[str] | None = None,
        holidays: Any = None,
    ) -> None:
        self.max_q = max_q
        self.max_Q = max_Q
        self.max_p = max_p
        self.max_P = max_P
        self.min_q = min_q
        self.min_Q = min_Q
        self.sp = sp
        self.d = d
        self.D = D
        self.method = method
        self.order_prior = order_prior
        self.prior = prior
        self.progress = progress
        self.outliers = outliers
        self.calendar_effects = calendar_effects
        self.holidays = holidays
        super().__init__()

    def __dynamic_tags__(self) -> None:
        if isinstance(self.method, str) and self.method in ("direct", "indirect"):
            self.set_tags(**{"capability:missing_values": False})

    def fit(self, X: Any, y: Any = None) -> Self:
        """Identify the orders; a fit that fails leaves the selector unfitted.

        Parameters
        ----------
        X : pandas.Series, or any single series that sktime accepts
            The series. NaN and dates absent from its calendar are missing values.
        y : pandas.DataFrame, optional
            Regressors.

        Returns
        -------
        self
        """
        try:
            return super().fit(X, y)
        except BaseException:
            self.reset()
            raise

    def update(self, X: Any, y: Any = None) -> Self:
        """Merge in new values, given as to `fit`, and identify again; a failure changes nothing."""
        with restored_on_failure(self):
            if isinstance(X, np.ndarray) and X.ndim < 3 and self.is_fitted:
                X = pd.DataFrame(X, self._history.following(len(X)))
            return super().update(X, y)

    def _identify(self, history: History) -> Self:
        with Progress(_checks.flag("progress", self.progress)) as progress:
            found = identify(history, Options.of(self), progress)
        for name, value in found.best.items():
            setattr(self, f"{name}_", value)
        self.probabilities_ = found.probabilities
        self._history, self._effects = history, found.effects
        return self

    @property
    def order_(self) -> tuple[int, int, int]:
        """The most probable ``(p, d, q)``."""
        self.check_is_fitted()
        return self.p_, self.d_, self.q_

    @property
    def seasonal_order_(self) -> tuple[PerSeason, ...]:
        """The most probable ``(P, D, Q, sp)``; without a season zeros, as statsmodels needs."""
        self.check_is_fitted()
        return (0, 0, 0, 0) if self.sp_ == 1 else (self.P_, self.D_, self.Q_, self.sp_)

    def get_fitted_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the fitted parameters as sktime does. ``selector * forecaster`` plugs them in."""
        params = super().get_fitted_params(deep=deep)
        return params | {"order": self.order_, "seasonal_order": self.seasonal_order_}

    @property
    def outliers_(self) -> pd.DataFrame:
        """The likely shocks, as a forecaster lists them."""
        self.check_is_fitted()
        return outlier_table(ModelSeries(self._history), self._effects)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return quick settings for sktime's checks."""
        quick = {"max_q": 1, "max_Q": 1, "sp": 2}
        return [
            {**quick, "outliers": True, "calendar_effects": "auto"},
            {**quick, "d": 1, "D": 0, "method": "bic"},
        ]
