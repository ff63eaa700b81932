"""What a user reads after a fit."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma import _checks, diagnostics
from sktime_bsma._convergence import r_hat_and_ess


class Posterior:
    """The posterior draws of one model: a fitted forecaster's ``posterior_``.

    Parameters
    ----------
    draws : pandas.DataFrame
        Indexed by ``(chain, draw)``, with a column per parameter.
    residuals : pandas.Series
        Standardized one-step errors.
    period : int
        The first seasonal period, or 1.

    Attributes
    ----------
    draws : pandas.DataFrame
        In the user's units, which are those of the Box-Cox transform if there is one.
    residuals : pandas.Series
        One-step errors on the transformed scale, divided by their standard deviations; NaN where
        the value is missing or has no prediction.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime_bsma import BayesianSMAForecaster
    >>> model = BayesianSMAForecaster(d=1, D=1, boxcox=0, random_state=0).fit(load_airline())
    >>> list(model.posterior_.draws.columns)
    ['theta[1]', 'Theta[1]', 'sigma2']
    """

    def __init__(self, draws: pd.DataFrame, residuals: pd.Series, period: int) -> None:
        self.draws = draws
        self.residuals = residuals
        self._period = period

    def __repr__(self) -> str:
        _, n_chains, length = self._chains.shape
        return f"Posterior({n_chains} chains of {length} draws: {', '.join(self.draws.columns)})"

    @property
    def _chains(self) -> np.ndarray:
        n_chains = self.draws.index.get_level_values("chain").nunique()
        return self.draws.to_numpy().T.reshape(self.draws.shape[1], n_chains, -1)

    def summary(self, coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate each parameter's posterior and its convergence.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        pandas.DataFrame
            A row per parameter; columns mean, sd, lower, median, upper, ess (bulk) and r_hat.
        """
        table = describe(self.draws, coverage)
        r_hat, ess = r_hat_and_ess(self._chains)
        return table.assign(ess=ess, r_hat=r_hat)

    def diagnostics(self) -> dict[str, pd.DataFrame]:
        """Compute the papers' convergence tables, and the Ljung-Box check of the residuals.

        As the papers run one chain, the chains are joined end to end. An entry is NaN where there
        are too few draws or residuals for it.

        Returns
        -------
        dict of pandas.DataFrame
            ``"autocorrelations"``, ``"raftery_lewis"`` and ``"geweke"`` have a row per parameter.
            ``"ljung_box"`` has one row, indexed by the lags tested: two seasons or 10, at most a
            quarter of the series. See `sktime_bsma.diagnostics` for the columns.
        """
        lags = (1, 5, 10, 50)
        return {
            "autocorrelations": self._table(diagnostics.autocorrelations, lags),
            "raftery_lewis": self._table(
                diagnostics.raftery_lewis, diagnostics.RafteryLewis._fields
            ),
            "geweke": self._table(diagnostics.geweke, diagnostics.Geweke._fields),
            "ljung_box": self._ljung_box(),
        }

    def to_xarray(self) -> Any:
        """Convert the draws to the form that ArviZ reads. It needs the ``xarray`` extra.

        Returns
        -------
        xarray.Dataset
            A variable per parameter, with dimensions ``(chain, draw)``.
        """
        return _checks.optional_module("xarray", "xarray").Dataset.from_dataframe(self.draws)

    def _table(self, diagnostic: Callable[[Any], Any], columns: tuple[Any, ...]) -> pd.DataFrame:
        rows = [_unless_too_few(len(columns), diagnostic, self.draws[name]) for name in self.draws]
        return pd.DataFrame(rows, self.draws.columns, list(columns))

    def _ljung_box(self) -> pd.DataFrame:
        n_coefficients = self.draws.filter(regex="(?i)^(phi|theta|lambda)").shape[1]
        lags = min(max(2 * self._period, 10), self.residuals.count() // 4)
        lags = max(lags, n_coefficients + 1)
        row = _unless_too_few(3, diagnostics.ljung_box, self.residuals, lags, n_coefficients)
        return pd.DataFrame([row], pd.Index([lags], name="lags"), diagnostics.LjungBox._fields)


def _unless_too_few(size: int, diagnostic: Callable[..., Any], *arguments: Any) -> list[float]:
    try:
        return list(diagnostic(*arguments))
    except ValueError:
        return [np.nan] * size


def describe(draws: pd.DataFrame, coverage: float) -> pd.DataFrame:
    """Return each column's mean, sd, equal-tailed interval and median, as a row."""
    tail = (1 - _checks.fraction("coverage", coverage)) / 2
    lower, median, upper = draws.quantile([tail, 0.5, 1 - tail]).to_numpy()
    return pd.DataFrame(
        {"mean": draws.mean(), "sd": draws.std(), "lower": lower, "median": median, "upper": upper}
    )
