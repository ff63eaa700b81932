"""The weights that the evidence gives to the automatic forecaster's candidates."""

from functools import cache

import numpy as np
from scipy.special import expit

from sktime_bsma._fit.options import Options
from sktime_bsma._identification import averaging, forecast_prior
from sktime_bsma._identification.evidence import Comparison, Scored
from sktime_bsma._identification.search import LogPrior, Search
from sktime_bsma._identification.space import Candidate, Space
from sktime_bsma._progress import Progress
from sktime_bsma._terms.adjustment import Adjustment

_UNSURE_SHARE = 0.2  # terms that can use up this share of the values are hard to tell from noise
_ACYCLIC_ODDS = 0.3  # that such a series has none of them


def weigh(
    adjustment: Adjustment,
    space: Space,
    window: int | None,
    seasons: tuple[int, ...],
    options: Options,
    progress: Progress,
) -> tuple[Comparison, Scored, np.ndarray]:
    """Search the space, and return the candidates that are worth drawing from, with weights.

    Terms that can use up many of the values would take a random walk's path for a season, and
    leave no model the chance to say so. Then the models are also scored without them.
    """
    is_unsure = adjustment.share_of_dof > _UNSURE_SHARE and options["average"]
    is_unsure &= adjustment.variants[0] is not adjustment.acyclic
    adjustment = adjustment.with_acyclic if is_unsure else adjustment
    comparison = Comparison(adjustment, space, forecast_prior.PARAMETER_PRIOR, window)
    n = adjustment.sample.observed[-comparison.length :].sum()
    weighting = averaging.tempered(options["tempering"], n, forecast_prior.STATIONARY_ODDS)

    def searched(log_prior: LogPrior, variant: int | None) -> tuple[Scored, np.ndarray, float]:
        search = Search(comparison, log_prior, weighting, progress, variant)
        search.run(least_family_weight=options["pruning"] / 5)
        pruned = averaging.prune(search, options["pruning"] if options["average"] else np.inf)
        prior = search.scored.log_prior
        joint, total = np.logaddexp.reduce([prior + search.scored.log_evidence, prior], axis=1)
        return *pruned, joint - total

    log_prior = forecast_prior.model_prior((1, *seasons), len(space.powers) > 1)
    scored, weights, log_evidence = searched(log_prior, None)
    if not is_unsure or any(min(space.differencings)[1:]):
        return comparison, scored, weights
    plain, own, its_evidence = searched(_without_seasons(log_prior), len(adjustment.variants) - 1)
    power = options["tempering"] ** 0.5
    share = expit(np.log(_ACYCLIC_ODDS) + (its_evidence - log_evidence) * power)
    share = np.clip(share, 1e-12, 1 - 1e-12)
    return comparison, scored.joined(plain), np.append((1 - share) * weights, share * own)


@cache
def _without_seasons(log_prior: LogPrior) -> LogPrior:
    def restricted(candidate: Candidate) -> float:
        is_seasonal = any(any(orders[1:]) for orders in candidate[:3])
        return -np.inf if is_seasonal else log_prior(candidate)

    return restricted
