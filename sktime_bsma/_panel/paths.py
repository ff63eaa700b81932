"""Sample paths of a panel, whose series move together as their errors did."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma import _checks, _limits
from sktime_bsma._fit.horizon import checked_size
from sktime_bsma._panel import coupling
from sktime_bsma._panel.layout import Table, on_shared_labels
from sktime_bsma._panel.member import Member
from sktime_bsma._panel.members import Members
from sktime_bsma._warnings import warn


def series_seeds(members: Members, random_state: Any) -> list[int]:
    """Return a seed for each series, and one more. Those of their fits are all the same."""
    seed = members.representative.fit.seed if random_state is None else random_state
    *seeds, last = _checks.generator(seed).integers(2**63, size=len(members.every) + 1).tolist()
    return [*(seeds[rank] for rank in np.argsort(members.order)), last]


def joint_paths(
    members: Members,
    fh: Any,
    known: Table | None,
    n_paths: int,
    random_state: Any,
    correlated: bool,
) -> pd.DataFrame:
    """Simulate every series, with keys on the rows.

    `known` is what the paths take as given: regressors, or a vector model's scenario.
    """
    known_by_series = members.layout.split_X(known)
    size = len(members.every)
    _limits.PANEL_VALUES.check(size * n_paths * checked_size(fh) * members.width)
    *seeds, common_seed = series_seeds(members, random_state)
    noise = coupling.CoupledNoise(_loadings(members), n_paths, common_seed) if correlated else None
    ranks = np.argsort(members.order).tolist()

    def job(series: int, member: Member) -> Callable[[], pd.DataFrame]:
        arguments = [known_by_series[series], n_paths, seeds[series]]
        if noise:
            arguments.append(lambda labels: noise.errors(ranks[series], list(map(str, labels))))
        return partial(member.call, "_paths", fh, *arguments)

    results = members.ask(job, local=True)
    if len(results) < size:
        failed = members.dispatcher.named([i for i in range(size) if i not in results])
        warn(f"{failed}: the paths are NaN (see failures_), which pandas leaves out of a sum.")
    blocks = members.with_blanks(results, partial(members.horizon_of, fh))
    return members.layout.like_y(blocks, own_level=False)


def _loadings(members: Members) -> np.ndarray:
    """Return the loadings of the series in their `order`; zeros for one that has no errors."""
    jobs = {i: member.fit.standardized_errors for i, member in members.sound.items()}
    errors = replace(members.dispatcher, backend=None, progress=False).run(jobs)[0]
    columns = [errors.get(i, pd.Series(dtype=float)) for i in members.order]
    return coupling.loadings(on_shared_labels(columns, coupling.MOST_TIMES))
