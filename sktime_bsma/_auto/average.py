"""One solver's models with their weights, and what they forecast together."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sktime_bsma._auto.score import resampled
from sktime_bsma._auto.solver import Responses, Solver, psi_weights
from sktime_bsma._auto.spread import RECENT_STEPS, Outlook, Spread
from sktime_bsma._kernels.lanes import WIDTH
from sktime_bsma._kernels.streamed_bank import Pairs

_N_LEADERS = 2 * WIDTH  # the draws that stand for all in the sds, which differ little


class Series(NamedTuple):
    """A series as an average takes it. Steps count from the first value."""

    y: np.ndarray  # with each shock undone where it starts
    unrest: np.ndarray  # before each step, and after the last
    responses: Responses
    first_step: int  # from the origin of the phases


@dataclass(frozen=True, eq=False)
class BankAverage:
    """Draws from the weights. Each is a response's number times the models, plus a model's."""

    solver: Solver
    draws: np.ndarray  # in order, each once
    shares: np.ndarray
    sigmas: np.ndarray  # the sd of each draw's one-step errors

    @property
    def n_models(self) -> int:
        """The size of the bank."""
        return self.solver.seasonal_factors.Phi.shape[1]

    @property
    def responses(self) -> np.ndarray:
        """The response of each draw."""
        return self.draws // self.n_models

    @property
    def models(self) -> np.ndarray:
        """The model of each draw."""
        return self.draws % self.n_models

    def outlook(self, series: Series, pairs: Pairs, doubt: np.ndarray | float = 0.0) -> Outlook:
        """Forecast the pairs. `doubt` has the sd of the effects, a row per response."""
        z, terms, shocks, transforms = series.responses
        targets, rows = pairs.origins + pairs.leads - 1, self.responses
        weights = np.bincount(self.draws, self.shares, len(z) * self.n_models).reshape(len(z), -1)
        sums, squares = self.solver.moments(z, weights, pairs)
        totals, sigmas = (
            np.bincount(rows, w, len(z)) for w in (self.shares, self.shares * self.sigmas)
        )

        leaders = resampled(self.shares, _N_LEADERS)
        relative = self.sigmas[leaders] * totals[rows[leaders]] / sigmas[rows[leaders]]
        sds = self.solver.sds(~np.isnan(z[0]), self.models[leaders], pairs)
        log_sds = np.log(sds * relative, order="C")  # so that no other step changes the rounding
        growth = np.exp(log_sds.mean(axis=1))  # so that a few that explode set no width

        doubts, moments = np.broadcast_to(doubt, sums.shape), np.zeros((5, len(targets)))
        centres = []
        for row in np.flatnonzero(totals):
            mean, sd = sums[row] / totals[row], growth * sigmas[row] / totals[row]
            between = np.sqrt(np.maximum(squares[row] / totals[row] - mean**2 * (1 + 1e-14), 0))
            mean = mean + terms[row, targets] + shocks[row, targets]
            low, centre, high = transforms[row].inverse(mean + np.outer([-1, 0, 1], sd))
            slope = (high - low) / (2 * sd)
            own = centre, high - centre, centre - low, (between * slope) ** 2, doubts[row] * slope
            moments += totals[row] * np.array(own)
            centres.append(centre)
        centre, up, down, within, doubt = moments
        between = within + (totals[totals > 0, None] * (centres - centre) ** 2).sum(axis=0)
        # At a bound a transform's sd vanishes, but the errors do not.
        least = 0.05 * sigmas @ [each.typical_stretch for each in transforms]
        up, down = np.maximum([up, down], least)
        return Outlook(
            steps=targets + series.first_step,
            leads=pairs.leads,
            centre=centre,
            sd=np.hypot((up + down) / 2, doubt),
            skew=np.log(up / down),
            between=np.sqrt(between),
            doubt=doubt,
            growth=growth,
            discord=log_sds.std(axis=1),
        )

    def with_volatility(
        self, series: Series, spread: Spread, pairs: Pairs, doubt: np.ndarray
    ) -> tuple[Outlook, np.ndarray]:
        """Forecast the pairs, and tell how large the one-step errors before each have been."""
        recent = np.arange(max(pairs.origins.min() - RECENT_STEPS, 1), len(series.y))
        origins, leads = np.append(recent, pairs.origins), np.append(0 * recent + 1, pairs.leads)
        order = np.argsort(origins, kind="stable")
        doubt = np.hstack([np.zeros((len(doubt), len(recent))), doubt])[:, order]
        outlook = self.outlook(series, Pairs(origins[order], leads[order]), doubt)
        outlook = outlook.at(np.argsort(order))
        errors = np.full(len(series.y), np.nan)
        errors[recent] = outlook.at(slice(len(recent))).standardized(series.y[recent])
        return outlook.at(slice(len(recent), None)), np.column_stack(
            [spread.volatility(errors), series.unrest]
        )[pairs.origins]

    def psi(self, count: int) -> np.ndarray:
        """Return the mean psi weights."""
        leaders = self.models[resampled(self.shares, _N_LEADERS)]
        return psi_weights(self.solver, leaders, count).mean(axis=1)
