"""The predictive distribution as an skpro distribution. Importing this needs the `proba` extra."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from skpro.distributions.base import BaseDistribution

from sktime_bsma import _checks
from sktime_bsma._forecast.marginals import Marginals
from sktime_bsma._forecast.predictive import Distribution


class PredictiveDistribution(BaseDistribution):
    """The marginal predictive distribution of each step, as `predict_proba` returns it.

    skpro's own mixtures are too slow or score the CRPS wrongly, and cannot undo a transform.
    Counts, bounds and closed days put mass on single values. `pmf` gives it, and at such a value
    `pdf` and `log_pdf` give it too, so that the log loss is a proper score.

    Parameters
    ----------
    predictive : object
        What the forecaster predicts. Not for users to build.
    random_state : int, optional
        Seeds `sample`, which draws each step independently, and the columns of one step jointly.
        For joint futures use the forecaster's ``sample_paths``.
    index, columns : pandas.Index, optional
        The steps, and the variables. Without them the distribution is scalar.
    """

    _tags = {
        "capabilities:approx": ["pdfnorm"],
        "capabilities:exact": ["mean", "var", "energy", "pdf", "log_pdf", "pmf", "cdf", "ppf"],
        "distr:measuretype": "continuous",
        "distr:paramtype": "nonparametric",
    }

    def __init__(
        self,
        predictive: Distribution,
        random_state: Any = None,
        index: pd.Index | None = None,
        columns: pd.Index | None = None,
    ) -> None:
        self.predictive = predictive
        self.random_state = random_state
        super().__init__(index=index, columns=columns)
        self._rng = _checks.generator(random_state)
        if np.isfinite(predictive.limits).any():  # not "discrete": skpro would give no log loss
            self.set_tags(**{"distr:measuretype": "mixed"})

    def _evaluate(self, method: Callable[..., np.ndarray], *values: Any) -> np.ndarray:
        per_step = (np.asarray(each, dtype=float).reshape(len(self.predictive)) for each in values)
        return self.predictive.evaluate(method, *per_step).reshape(self.shape)

    def _mean(self) -> np.ndarray:
        return self._evaluate(Marginals.mean)

    def _var(self) -> np.ndarray:
        return self._evaluate(Marginals.variance)

    def _cdf(self, x: Any) -> np.ndarray:
        return self._evaluate(Marginals.cdf, x)

    def _log_pdf(self, x: Any) -> np.ndarray:
        return self._evaluate(Marginals.log_pdf, x)

    def _pdf(self, x: Any) -> np.ndarray:
        return np.exp(self._log_pdf(x))

    def _pmf(self, x: Any) -> np.ndarray:
        return self._evaluate(Marginals.mass, x)

    def _ppf(self, p: Any) -> np.ndarray:
        return self._evaluate(Marginals.quantile, p)

    def _energy_self(self) -> np.ndarray:
        return _over_columns(self._evaluate(Marginals.energy))

    def _energy_x(self, x: Any) -> np.ndarray:
        return _over_columns(self._evaluate(Marginals.energy, x))

    def _sample(self, n_samples: int | None = None) -> Any:
        count = 1 if n_samples is None else n_samples
        values = self.predictive.evaluate(lambda mixture: mixture.sample(count, self._rng))
        if self.ndim == 0:
            return values[0, 0] if n_samples is None else pd.DataFrame(values)
        index = self.index
        if n_samples is not None:
            index = pd.MultiIndex.from_product([range(n_samples), self.index])
        return pd.DataFrame(values.reshape(len(index), -1), index, self.columns)

    def _subset_params(
        self, rowidx: Any, colidx: Any, coerce_scalar: bool = False
    ) -> dict[str, Any]:
        cells = np.arange(len(self.predictive)).reshape(self.shape or (1, 1))
        if rowidx is not None:
            cells = cells[np.atleast_1d(rowidx)]
        if colidx is not None:
            cells = cells[:, np.atleast_1d(colidx)]
        # Each subset gets a new stream; spawning leaves this distribution's own where it was.
        seed = int(self._rng.spawn(1)[0].integers(2**63))
        return {"predictive": self.predictive[cells.ravel()], "random_state": seed}

    def _at(self, rowidx: Any = None, colidx: Any = None) -> Any:
        self._check_labels([rowidx], [colidx])
        return super()._at(rowidx, colidx)

    def _loc(self, rowidx: Any = None, colidx: Any = None) -> Any:
        self._check_labels(
            *(each if isinstance(each, pd.Index) else [] for each in (rowidx, colidx))
        )
        return super()._loc(rowidx, colidx)

    def _check_labels(self, steps: Iterable[Any], variables: Iterable[Any]) -> None:
        """Refuse unknown labels: skpro gives them the position -1, and scores the wrong cell."""
        for step in steps:
            if step is not None and step not in self.index:
                raise KeyError(f"No step was predicted at {step}.")
        for variable in variables if len(self.columns) > 1 else ():
            if variable is not None and variable not in self.columns:
                raise KeyError(f"No column {variable!r} was predicted.")


def _over_columns(energies: np.ndarray) -> np.ndarray:
    """Add up the terms of a row, since skpro's energy is in the L1 norm."""
    return energies.sum(axis=1, keepdims=True) if energies.ndim else energies
