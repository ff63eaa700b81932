"""The collapsed Gibbs sampler: coefficients by Metropolis, then the rest by their conditionals.

Independence proposals do not depend on the chain, so thousands are scored in one batch and only
the accept-or-reject scan is sequential. A sweep is `stride` of them in a row.
"""

import numpy as np

from sktime_bsma._engine.chains import ChainPlan
from sktime_bsma._engine.draws import Draws
from sktime_bsma._engine.exact.proposal import StudentMixture
from sktime_bsma._engine.exact.target import Target
from sktime_bsma._engine.exact.tuning import LogDensity, Trial, Tuner
from sktime_bsma._progress import SILENT, Progress

DEFAULT_WARMUP = 20  # sweeps; they are close to independent once the proposal is tuned
_PROPOSALS_PER_BATCH = 50_000
_MAX_RESTARTS = 3


def sample(
    target: Target, plan: ChainPlan, rng: np.random.Generator, progress: Progress = SILENT
) -> Draws:
    """Return the kept draws, chain after chain."""
    if target.dimension == 0:
        return target.complete(np.empty((0, plan.n_draws)), rng)
    progress.start("tuning")
    tuner = Tuner(target.log_density, target.dimension, rng)
    stride = tuner.tune()
    for restarts_left in reversed(range(_MAX_RESTARTS + 1)):
        progress.start("sampling", plan.n_chains * plan.n_sweeps * stride)
        points, trial = _run_chains(target.log_density, tuner.proposal, stride, plan, rng)
        # The long run can reveal mass that tuning missed. It then counts as more warm-up.
        needed = trial.stride()
        if needed <= stride + 1 or not restarts_left or not tuner.learn(trial):
            break
        stride = max(stride + 1, tuner.tune())
    progress.start("completing draws", plan.n_draws)
    return target.complete(points, rng)


def _run_chains(
    log_density: LogDensity,
    proposal: StudentMixture,
    stride: int,
    plan: ChainPlan,
    rng: np.random.Generator,
) -> tuple[np.ndarray, Trial]:
    """Run the chains from dispersed starts; also return the first batch of proposals."""
    n_chains, dimension = plan.n_chains, proposal.centres.shape[1]
    current = _dispersed_starts(log_density, proposal, n_chains, rng)
    kept = np.empty((dimension, n_chains, plan.length))
    sweeps_per_batch = max(_PROPOSALS_PER_BATCH // (n_chains * stride), 1)
    for first in range(0, plan.n_sweeps, sweeps_per_batch):
        sweeps = np.arange(first, min(first + sweeps_per_batch, plan.n_sweeps))
        trial = Trial.run(log_density, proposal, n_chains * len(sweeps) * stride, rng)
        if first == 0:
            first_trial = trial
        pool = Trial(*(np.hstack(pair) for pair in zip(current, trial, strict=True)))
        visited = _scan(pool.log_ratios, n_chains, rng)[:, stride - 1 :: stride]
        current = Trial(pool.points[:, visited[:, -1]], pool.log_ratios[visited[:, -1]])
        keep, slots = plan.kept(sweeps)
        kept[:, :, slots] = pool.points[:, visited[:, keep]]
    return kept.reshape(dimension, -1), first_trial


def _dispersed_starts(
    log_density: LogDensity, proposal: StudentMixture, n_chains: int, rng: np.random.Generator
) -> Trial:
    """Start wider than the posterior, or at zero (white noise) where that leaves the support."""
    points = proposal.widened(2).sample(n_chains, rng)
    values = log_density(np.column_stack([points, np.zeros(len(points))]))
    inside = np.isfinite(values[:-1])
    points = points * inside
    return Trial(points, np.where(inside, values[:-1], values[-1]) - proposal.log_density(points))


def _scan(log_ratios: np.ndarray, n_chains: int, rng: np.random.Generator) -> np.ndarray:
    """Accept or reject in turn, and return where each chain is after each of its proposals.

    `log_ratios` has the chains' current points first, then each chain's proposals.
    """
    ratios = log_ratios.tolist()
    # Accept when log(uniform) < new - old; minus log(uniform) is exponential.
    bids = (log_ratios + rng.standard_exponential(len(ratios))).tolist()
    per_chain, visited = len(ratios) // n_chains - 1, []
    for chain in range(n_chains):
        at, first = chain, n_chains + chain * per_chain
        for proposed in range(first, first + per_chain):
            if bids[proposed] > ratios[at]:
                at = proposed
            visited.append(at)
    return np.array(visited).reshape(n_chains, per_chain)
