"""The forecaster that needs no orders."""

from dataclasses import replace
from typing import Any, Self

from sktime_bsma import _checks
from sktime_bsma._auto.fit import fit_automatic
from sktime_bsma._estimators.base import BaseBayesianForecaster
from sktime_bsma._fit.borrowing import with_known_categories
from sktime_bsma._fit.options import Options
from sktime_bsma._fit.record import BaseFit
from sktime_bsma._inputs.history import History
from sktime_bsma._inputs.intake import prepared
from sktime_bsma._panel.layout import Panel, Table
from sktime_bsma._panel.pooling import Pool
from sktime_bsma._panel_prior import PanelPrior
from sktime_bsma._progress import Progress
from sktime_bsma._reports.explanation import Explanation, explanation
from sktime_bsma._warnings import warn

# sktime's clones of a transformer or a tuner keep only the arguments and the config of its parts.
_PRETRAINING = "pretrained_prior"


class AutoBayesianSARMAForecaster(BaseBayesianForecaster):
    """Average of seasonal ARIMA models over orders, differencing, drift and transform.

    A fixed bank of models is run on the series, less its shocks, holidays and regressors. Each gets
    a weight from a learnt prior and from how well it predicted, and the average's own past errors
    set the width and the shape of the intervals. It forecasts from three values up, or from one
    with a panel's prior. `explain` tells what the average is made of.

    Parameters
    ----------
    sp : int or tuple of int, optional
        The seasonal period, or several. By default they are read from the index, which for hourly
        data gives the day and the week. One more is sought in the values, unless `D` is set or
        a seasonal order is a tuple. With ``sp=1`` there may still be the cycles of
        `calendar_effects`.
    max_p, max_q : int, default=2
        The largest regular AR and MA orders.
    max_P, max_Q : int or tuple of int, default=1
        The largest seasonal orders. On a short series, orders above 1 apply to periods up to 16.
    max_order : int or None, default=3
        The largest ``p + q``.
    d, D : int, optional
        Regular and seasonal differences; by default they are averaged over. `D` may have an
        entry per season. With `d` above 2 or `D` above 1, one model is fitted, with a warning.
    boxcox : "auto", float or None, default="auto"
        "auto" averages over no transform and, if ``y`` is never negative, the logarithm, and
        on a short series the powers 0.5 and 0.25. It needs eight values. Between two bounds it is
        the logit.
    average : bool, default=True
        If false, forecast from the best model alone.
    tempering : float, default=0.25
        In (0, 1]. It scales how far the models' losses are believed, and the default leaves that as
        it was learnt. More puts the weight on fewer models, and less spreads it.
    pruning : float, default=0.01
        The share of the weight, from the least likely models, that is left out.
    n_draws : int, default=1000
        Draws from the weights, whose models make the forecast; and the draws of ``posterior_``.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        As in scikit-learn. It affects the draws, and so the last digits of ``models_``.
    progress : bool, default=False
        Show a progress bar while fitting.
    outliers : bool, default=True
        Screen the series for bad values, outages, stuck spells and shifts of the level. On a
        series of up to some hundreds of values, model the lesser shocks too.
    calendar_effects : "auto", list of str or None, default="auto"
        Any of the cycles "hour", "day", "week", "month" and "year", and "trading_day" and "easter".
        A list forces those in; "auto" weighs by evidence all that the step of the index allows.
    holidays : str, mapping, pandas.Series or list of these, optional
        A code of the ``holidays`` package, such as "US" or "AU-VIC", or your own events by date.
        Each name gets its own effect, and so do the days around it, up to a month either side.
    bounds : "auto", (lower, upper) or None, default="auto"
        Limits that no value passes; either may be None. "auto" keeps a series that was never
        negative so, forecasts small counts as whole numbers, and allows for intermittent demand,
        closed days, a launch and a stop.
    on_error : {"raise", "warn"}, default="raise"
        For panels. "warn" gives NaN forecasts for the series that fail, lists them in
        ``failures_``, and goes on.
    regressor_effects : {"auto", "linear"}, default="auto"
        "linear" gives each column of ``X`` a slope with a flat prior. "auto" shrinks and selects
        the columns, and lets an effect bend, linger and vary through the day.
    point : {"median", "mean"}, optional
        What ``predict`` gives. Means add up over steps and series, and medians do not. By default
        it is the median.
    pool : bool, default=False
        On a panel, learn a `PanelPrior` from it, and fit each series under what the others teach.
    panel_prior : PanelPrior, optional
        The ``panel_prior_`` of another forecaster. A later ``pretrain`` takes its place.

    Attributes
    ----------
    models_ : pandas.DataFrame
        The weights summed by orders and transform, best first: p, d, q, P, D, Q, with_intercept,
        boxcox (NaN for no transform) and probability.
    outliers_ : pandas.DataFrame
        The likely shocks.
    failures_ : dict
        On a panel, the message for each series that failed, by key.
    regressors_ : pandas.DataFrame
        The probability and the effect of each column of ``X``.
    panel_prior_ : PanelPrior
        What ``pretrain`` or ``pool=True`` learnt.
    posterior_ : Posterior
        The posterior of the first row of ``models_``, which `summary` shows. It is sampled on first
        use.
    sp_ : number or tuple of numbers
        The period or periods: from ``sp``, the index or the values. One that was found in the
        values comes last, and need not be whole.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime_bsma import AutoBayesianSARMAForecaster
    >>> model = AutoBayesianSARMAForecaster(random_state=0).fit(load_airline())
    >>> int(model.sp_)
    12
    >>> model.predict_interval(fh=range(1, 13), coverage=0.95).shape
    (12, 2)
    """

    _tags = {"capability:pretrain": True}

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
        regressor_effects: str = "auto",
        point: str | None = None,
        pool: bool = False,
        panel_prior: PanelPrior | None = None,
    ) -> None:
        self._store(locals())
        super().__init__()

    def _options(self) -> Options:
        return replace(Options.of(self), panel_prior=self._pretraining or self.panel_prior)

    def _fit_series(self, history: History, options: Options, progress: Progress) -> BaseFit:
        if _checks.flag("pool", self.pool):
            warn("pool=True has an effect only on a panel, and y is one series.")
        return fit_automatic(with_known_categories(history, options), options, progress)

    def _templates(self, layout: Panel, y: Table, X: Table | None) -> list[Any]:
        if not _checks.flag("pool", self.pool):
            return super()._templates(layout, y, X)
        if self.panel_prior is not None:
            raise ValueError("pool=True learns a panel_prior, so give one or the other.")
        pool = Pool(layout, self._dispatcher(layout), Options.of(self), y, X)
        self.panel_prior_ = pool.prior()
        priors = pool.held_out_priors(self.panel_prior_)
        distinct = {id(prior): prior for prior in priors}
        made = {key: self._under(prior) for key, prior in distinct.items()}
        return [made[id(prior)] for prior in priors]

    def _template(self) -> Any:
        return self._under(self.panel_prior_) if self.pool else super()._template()

    def _under(self, prior: PanelPrior) -> Self:
        """Return an unfitted forecaster for one series of a pooled panel."""
        return self.clone().set_params(pool=False, panel_prior=prior)

    def pretrain(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Learn ``panel_prior_`` from a panel, for later fits to borrow from.

        It replaces any earlier prior and fit, and goes before the argument ``panel_prior``. It
        lasts through ``fit``, ``clone`` and ``set_params``, in composites too, until ``reset``.

        Parameters
        ----------
        y : any panel or hierarchy that sktime accepts
            Series of one step, in any units and of any lengths. Those that have negative values, or
            cannot be read, teach nothing.
        X : pandas.DataFrame, optional
            Their regressors. A later series borrows the effects of columns with the same names.
        fh : optional
            Part of sktime's interface. The prior serves every horizon.

        Returns
        -------
        self
        """
        return self._pretrain(y, X, fh)

    def _pretrain(self, y: Any, X: Any, fh: Any) -> Self:
        """Take the data as the user gave them: sktime's own checks refuse ragged panels."""
        table, regressors = map(Table.of, prepared(y, X))
        if table is None or table.frame.index.nlevels == 1:
            raise TypeError(
                "pretrain requires Panel or Hierarchical data, but a single Series was passed."
            )
        layout = Panel.of(table)
        pool = Pool(layout, self._dispatcher(layout), Options.of(self), table, regressors)
        pool.warn_of_failures()
        prior = pool.prior()
        return self.reset()._become_pretrained(prior)

    def get_config(self) -> dict[str, Any]:
        """Return the config as sktime does, and with it any prior from `pretrain`."""
        own = {} if self._pretraining is None else {_PRETRAINING: self._pretraining}
        return super().get_config() | own

    def set_config(self, **config: Any) -> Self:
        """Set the config as sktime does."""
        if (prior := config.pop(_PRETRAINING, None)) is not None and not self.is_fitted:
            self._become_pretrained(prior)
        return super().set_config(**config)

    def set_params(self, **params: Any) -> Self:
        """Set arguments as sktime does. Only a new ``panel_prior`` ends the pretraining."""
        config = self.get_config()
        super().set_params(**params)
        return self.set_config(**config) if params.get("panel_prior") is None else self

    def reset(self) -> Self:
        """Forget the fit, and any pretraining."""
        self.__dict__.pop("_pretraining", None)
        return super().reset()

    def explain(self) -> Explanation:
        """Tell what the whole average believes: transforms, differencing, calendar and shocks.

        Returns
        -------
        Explanation
            A few sentences and a table of probabilities. `summary` shows the best model alone.
        """
        return explanation(self._record(), self.outliers)

    def _notebook_html(self) -> str:
        return self.explain()._repr_html_()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return quick settings for sktime's checks."""
        quick = {"max_p": 0, "max_P": 0, "n_draws": 16, "random_state": 0}
        plain = {"outliers": False, "calendar_effects": None, "bounds": None}
        return [
            {**quick, **plain, "sp": 2, "max_q": 0, "d": 0, "boxcox": None},
            {**quick, "sp": 1, "max_q": 1, "d": 1, "boxcox": None, "average": False},
        ]
