"""The collapsed Gibbs sampler: coefficients by Metropolis, then the rest by their conditionals.

Independence proposals do not depend on the chain, so thousands are scored in one batch and only
the accept-or-reject scan is sequential. A sweep is `stride` of them in a row.
"""

import numpy as np

from sktime_bsma._arima.chain_plan import ChainPlan
from sktime_bsma._arima.design import TermDraws
from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.sampler.proposal import StudentMixture
from sktime_bsma._arima.sampler.target import Target
from sktime_bsma._arima.sampler.tuning import Trial, Tuner
from sktime_bsma._progress import SILENT, Progress

DEFAULT_WARMUP = 20  # sweeps; they are close to independent once the proposal is tuned
_PROPOSALS_PER_BATCH = 50_000
_MAX_RESTARTS = 3
# A state is a column: the log ratio of target to proposal, sigma2's scale, then the point.
_LOG_RATIO, _SCALE, _POINT = 0, 1, slice(2, None)


def sample(
    target: Target,
    plan: ChainPlan,
    rng: np.random.Generator,
    progress: Progress = SILENT,
    terms: TermDraws | None = None,
) -> Draws:
    """Return the kept draws, chain after chain."""
    if target.dimension == 0:
        points = np.empty((0, plan.n_draws))
        return target.complete(
            points, target.evaluate(points[:, :1])[1].repeat(plan.n_draws), rng, terms
        )
    progress.start("tuning")
    tuner = Tuner(target.log_density, target.dimension, rng)
    stride = tuner.tune()
    for restarts_left in reversed(range(_MAX_RESTARTS + 1)):
        progress.start("sampling", plan.n_chains * plan.n_sweeps * stride)
        states, trial = _run_chains(target, tuner.proposal, stride, plan, rng)
        # The long run can reveal mass that tuning missed. It then counts as more warm-up.
        if not restarts_left or trial.stride() <= stride + 1 or not tuner.learn(trial):
            break
        stride = max(stride + 1, tuner.tune())
    progress.start("completing draws", plan.n_draws)
    return target.complete(states[_POINT], states[_SCALE], rng, terms)


def _states(target: Target, proposal: StudentMixture, points: np.ndarray) -> np.ndarray:
    log_density, scale = target.evaluate(points)
    return np.vstack([log_density - proposal.log_density(points), scale, points])


def _run_chains(
    target: Target, proposal: StudentMixture, stride: int, plan: ChainPlan, rng: np.random.Generator
) -> tuple[np.ndarray, Trial]:
    """Return the kept states, and the first batch of proposals."""
    n_chains = plan.n_chains
    # Chains start wider than the posterior, or at white noise if that leaves its support.
    wide = np.column_stack([proposal.widened(2).sample(n_chains, rng), np.zeros(target.dimension)])

    kept = np.empty((2 + target.dimension, n_chains, plan.length))
    sweeps_per_batch = max(_PROPOSALS_PER_BATCH // (n_chains * stride), 1)
    for first in range(0, plan.n_sweeps, sweeps_per_batch):
        sweeps = np.arange(first, min(first + sweeps_per_batch, plan.n_sweeps))
        points = proposal.sample(n_chains * len(sweeps) * stride, rng)
        starts, proposed = np.hsplit(
            _states(target, proposal, np.hstack([wide, points])), [n_chains + 1]
        )
        if first == 0:
            current = np.where(np.isfinite(starts[_LOG_RATIO, :-1]), starts[:, :-1], starts[:, -1:])
            trial = Trial(proposed[_POINT], proposed[_LOG_RATIO])
        pool = np.hstack([current, proposed])
        visited = _scan(pool[_LOG_RATIO], n_chains, rng)[:, stride - 1 :: stride]
        current = pool[:, visited[:, -1]]
        keep, slots = plan.kept(sweeps)
        kept[:, :, slots] = pool[:, visited[:, keep]]
    return kept.reshape(len(current), -1), trial


def _scan(log_ratios: np.ndarray, n_chains: int, rng: np.random.Generator) -> np.ndarray:
    """Accept or reject in turn, and return where each chain is after each of its proposals.

    `log_ratios` has the chains' current points first, then each chain's proposals.
    """
    ratios = log_ratios.tolist()
    # Accept when log(uniform) < new - old; minus log(uniform) is exponential.
    bids = (log_ratios + rng.standard_exponential(len(ratios))).tolist()
    proposals = np.arange(n_chains, len(ratios)).reshape(n_chains, -1)
    is_accepted = bytearray(len(ratios))
    for chain, (first, last) in enumerate(proposals[:, [0, -1]].tolist()):
        current = ratios[chain]
        for proposed in range(first, last + 1):
            if bids[proposed] > current:
                current = ratios[proposed]
                is_accepted[proposed] = True
    # A chain is at the latest proposal that it accepted, or else still where it began.
    moves = np.where(np.asarray(is_accepted)[proposals], proposals, np.arange(n_chains)[:, None])
    return np.maximum.accumulate(moves, axis=1)
