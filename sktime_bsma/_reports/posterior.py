"""The chains of a fit as a `Posterior`."""

import pandas as pd

from sktime_bsma._fit.record import BaseFit
from sktime_bsma._posterior import Posterior


def posterior_of(fitted: BaseFit) -> Posterior:
    """Tabulate the draws, with their residuals up to the cutoff."""
    fit = fitted.sampled
    chains = fit.chains
    names, values = chains.parameters(fit.series.plain_columns, fit.terms)
    length = len(chains.draws) // chains.n_chains
    index = pd.MultiIndex.from_product(
        [range(chains.n_chains), range(length)], names=["chain", "draw"]
    )
    first_season = chains.draws.orders.periods[:2][-1]
    return Posterior(pd.DataFrame(values.T, index, names), fit.standardized_errors(), first_season)
