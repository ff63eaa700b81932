"""R-hat and effective sample size, and the warning that they trigger."""

import warnings

import numpy as np
from arviz_stats.base import array_stats
from sklearn.exceptions import ConvergenceWarning


def r_hat_and_ess(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rank-normalized split R-hat and bulk ESS of (parameter, chain, draw) values."""
    ess = array_stats.ess(chains)
    if chains.shape[1] == 1:  # R-hat needs two chains, so compare the halves
        chains = chains[..., : chains.shape[2] // 2 * 2].reshape(len(chains), 2, -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return array_stats.rhat(chains), ess


def warn_unless_mixed(names: list[str], chains: np.ndarray) -> None:
    """Warn of R-hat above 1.01 or ESS below 400.

    Below 2,000 draws even independent ones would often fail, so both bounds relax in proportion,
    though never to an ESS under 100.
    """
    n_draws = chains[0].size
    r_hat, ess = r_hat_and_ess(chains)
    mixed = (r_hat <= 1 + max(0.01, 20 / n_draws)) & (ess >= np.clip(n_draws / 5, 100, 400))
    if not mixed.all():
        found = (
            f"{names[i]} (R-hat {r_hat[i]:.3f}, ESS {ess[i]:.0f})" for i in np.flatnonzero(~mixed)
        )
        warnings.warn(
            f"The chains have not mixed for {', '.join(found)}. Raise n_draws or thin, or lower "
            "the orders: AR and MA terms that cancel are the usual cause.",
            ConvergenceWarning,
            stacklevel=2,
        )
