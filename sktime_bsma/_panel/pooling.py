"""Learning a prior from a panel: a summary of each series, and then a small reduction."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from sktime_bsma._fit.borrowing import summarize
from sktime_bsma._fit.options import Options
from sktime_bsma._inputs.gaps import on_one_calendar
from sktime_bsma._inputs.history import History
from sktime_bsma._inputs.intake import prepared
from sktime_bsma._panel.dispatch import Dispatcher
from sktime_bsma._panel.layout import Panel, Table
from sktime_bsma._panel_prior import PanelPrior, Summary, learn
from sktime_bsma._warnings import held_back, warn

_FOLDS = 10


class Pool:
    """The summaries of a panel's series, by number. A series that has none teaches nothing."""

    def __init__(
        self, layout: Panel, dispatcher: Dispatcher, options: Options, y: Table, X: Table | None
    ) -> None:
        values, regressors = zip(*layout.split(y, X).values(), strict=True)
        data = zip(on_one_calendar(list(values)), regressors, strict=True)
        jobs = {i: partial(_summary, *pair, options) for i, pair in enumerate(data)}
        with held_back():  # a fit to each series would say it all again
            summaries, self.failures = replace(dispatcher, tolerant=True).run(jobs)
        steps = Counter(each.step for each in summaries.values())
        self._step = max(sorted(steps), key=steps.__getitem__)
        # In an order of their own, so that the order of the panel cannot change the folds.
        ranked = sorted(summaries.items(), key=lambda pair: pair[1].sigma)
        self._summaries = {i: s for i, s in ranked if s.step == self._step and s.sigma}
        self._dispatcher = dispatcher

    def prior(self) -> PanelPrior:
        """Learn from every series."""
        prior = learn(list(self._summaries.values()), self._step)
        if not prior.names:
            warn(
                "The panel taught no cycle, holiday or regressor. That takes three series that are "
                "never negative and share one, with a cycle and a half of history each."
            )
        return prior

    def held_out_priors(self, whole: PanelPrior) -> list[PanelPrior]:
        """Return for each series a prior that its own values had no part in."""
        folds = {i: rank % _FOLDS for rank, i in enumerate(self._summaries)}
        priors = {
            fold: learn([s for i, s in self._summaries.items() if folds[i] != fold], self._step)
            for fold in set(folds.values())
        }
        return [
            priors[folds[i]] if i in folds else whole for i in range(len(self._dispatcher.keys))
        ]

    def warn_of_failures(self) -> None:
        """Name the series that could not be read."""
        if self.failures:
            named, first = (
                self._dispatcher.named(list(self.failures)),
                next(iter(self.failures.values())),
            )
            warn(f"{named} could not be read, and taught the panel prior nothing: {first}")


def _summary(y: pd.DataFrame, X: Any, options: Options) -> Summary:
    series, X = prepared(y.iloc[:, 0], X)
    return summarize(History.of(series, X), options)
