"""Sample paths for a forecaster that sktime has broadcast over several series."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to

from sktime_bsma import _checks, _limits


def panel_paths(
    forecasters: pd.DataFrame, schema: Any, fh: Any, X: Any, n_paths: int, random_state: Any
) -> pd.DataFrame:
    """Stack the paths of each series, which gets a random stream of its own.

    The clones share one seed, so their default paths would be perfectly correlated.
    """
    _limits.PATH_VALUES.check(forecasters.size * n_paths)
    rng = _checks.generator(forecasters.iloc[0, 0]._seed if random_state is None else random_state)
    seeds = rng.integers(2**63, size=forecasters.shape)
    series, variables = schema.get_iter_indices()
    if X is not None and series is not None:
        X = convert_to(X, ["pd-multiindex", "pd_multiindex_hier"])
        levels = list(range(series.nlevels))
        by_series = X.groupby(level=levels if len(levels) > 1 else 0, sort=False)
        X = {key: rows.droplevel(levels) for key, rows in by_series}

    blocks = []
    for i, row in enumerate(forecasters.to_numpy()):
        own_X = X if X is None or series is None else X.get(series[i])
        paths = [
            each.sample_paths(fh, own_X, n_paths, seed)
            for each, seed in zip(row, seeds[i], strict=True)
        ]
        blocks.append(paths[0] if variables is None else pd.concat(paths, axis=1, keys=variables))
        _limits.PATH_VALUES.check(np.size(blocks[0]) * len(forecasters))
    if series is None:
        return blocks[0]
    return pd.concat(blocks, keys=series, names=list(series.names))
