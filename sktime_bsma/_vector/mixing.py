"""Whether the sampler's one chain has mixed.

Terms that come and go mix more slowly than the coefficients of fixed orders, and a forecast hardly
depends on which of two similar lags is in. So the bounds are those that `inclusion_` needs.
"""

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from sktime_bsma._convergence import r_hat_and_ess
from sktime_bsma._warnings import warn

_FEWEST_DRAWS = 100  # fewer cannot show that they have mixed
_LEAST_PROBABILITY = 0.2  # of a term that is worth watching
_MOST_R_HAT = 1.2
_LEAST_ESS = 10  # at which a probability of one half has a Monte Carlo error of 0.16
_MOST_NAMED = 5


def mixing_of(values: np.ndarray) -> dict[str, np.ndarray]:
    """Return the split R-hat and the ESS of (draws, terms); NaN for terms that are seldom in."""
    r_hat, ess = np.full((2, values.shape[1]), np.nan)
    is_watched = (values != 0).mean(axis=0) >= _LEAST_PROBABILITY
    if len(values) >= _FEWEST_DRAWS and is_watched.any():
        r_hat[is_watched], ess[is_watched] = r_hat_and_ess(values.T[is_watched, None])
    return {"r_hat": r_hat, "ess": ess}


def warn_unless_mixed(terms: pd.DataFrame, n_draws: int) -> None:
    """Warn of the worst rows of an inclusion table that has the columns of `mixing_of`."""
    if n_draws < _FEWEST_DRAWS:
        warn(
            f"The chains have not mixed: n_draws is {n_draws}, and it takes {_FEWEST_DRAWS} to "
            "tell. Raise n_draws.",
            ConvergenceWarning,
        )
        return
    slow = terms[(terms["r_hat"] > _MOST_R_HAT) | (terms["ess"] < _LEAST_ESS)]
    if len(slow):
        found = (
            f"{term.kind.upper()} lag {term.lag} of {term.source!r} in the equation of "
            f"{term.target!r} (R-hat {term.r_hat:.2f}, ESS {term.ess:.0f})"
            for term in slow.nsmallest(_MOST_NAMED, "ess").itertuples()
        )
        warn(
            f"The chains have not mixed for {', '.join(found)}. Raise n_draws, or lower max_lag or "
            "max_ma: lags that can stand in for each other are the usual cause.",
            ConvergenceWarning,
        )
