"""The chains of a fit as a `Posterior`."""

import pandas as pd

from sktime_bsma._fit.record import BaseFit, Fit
from sktime_bsma._posterior import Posterior


def posterior_of(fitted: BaseFit) -> Posterior:
    """Tabulate the draws, with their residuals up to the cutoff."""
    fit = fitted.described
    chains, columns = fit.chains.sampled, fit.series.plain_columns
    if fit.average:  # sampled just now, so no fit has checked them
        chains.check_mixing(columns)
    names, values = chains.parameters(columns)
    length = len(chains.draws) // chains.n_chains
    index = pd.MultiIndex.from_product(
        [range(chains.n_chains), range(length)], names=["chain", "draw"]
    )
    shocks = fit.shocks if fit.shocks and chains.transform in fit.shocks.transforms else None
    alone = Fit(
        series=fit.series,
        terms=chains.calendar,
        shocks=shocks,
        chains=chains,
        seasons=fit.seasons,
        seed=fit.seed,
    )
    return Posterior(
        pd.DataFrame(values.T, index, names),
        alone.standardized_errors(),
        chains.draws.orders.periods[:2][-1],
    )
