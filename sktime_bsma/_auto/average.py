"""One solver's models with their weights, and what they forecast together."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sktime_bsma._auto.outlook import Outlook
from sktime_bsma._auto.past_errors import RECENT_STEPS
from sktime_bsma._auto.responses import BankSeries, Request
from sktime_bsma._auto.score import resampled
from sktime_bsma._auto.solver import Solver, psi_weights
from sktime_bsma._auto.spread import Spread
from sktime_bsma._kernels.lanes import WIDTH
from sktime_bsma._kernels.streamed_bank import Pairs

# The sds and the psi weights come from a resample of so many draws, the leaders, to save time.
_N_LEADERS = 2 * WIDTH
_MIDDLE = slice(_N_LEADERS // 3, -(_N_LEADERS // 3))
_LEAST_SD_SHARE = 0.05  # of a typical error, since at a bound a transform's sd vanishes
_ROUNDING = 1e-14  # relative: a smaller variance between models is the error of its subtraction


class _InUnitsOfY(NamedTuple):
    """The forecast of one response, or the mean over them all. Each field is (pairs,)."""

    centre: np.ndarray
    up: np.ndarray  # how far one sd reaches above the centre
    down: np.ndarray  # and below it
    model_variance: np.ndarray  # between the models of one response
    doubt: np.ndarray  # the sd of the effects


@dataclass(frozen=True, eq=False)
class BankAverage:
    """Draws from the weights, each numbered as response * `n_models` + model."""

    solver: Solver
    draws: np.ndarray  # in order, each once
    shares: np.ndarray  # the weight of each draw; they add up to 1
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

    def outlook(self, series: BankSeries, request: Request) -> Outlook:
        """Forecast the requested pairs of origin and lead.

        Each response has a mean forecast and an sd, which is its one-step sd times the `growth`
        with the lead. Its transform takes the mean, and one sd either side, to the units of y.
        The outlook is the weighted mean of those, with

            sd^2 = ((up + down) / 2)^2 + doubt^2
        """
        z, _, _, transforms = series.responses
        pairs, effects, doubts = request
        targets = pairs.targets
        rows = self.responses
        weights = np.bincount(self.draws, self.shares, len(z) * self.n_models).reshape(len(z), -1)
        sums, squares = self.solver.moments(z, weights, pairs)  # each (responses, pairs)
        totals = np.bincount(rows, self.shares, len(z))  # the weight of each response
        sigma_sums = np.bincount(rows, self.shares * self.sigmas, len(z))

        leaders = resampled(self.shares, _N_LEADERS)
        relative_sigmas = self.sigmas[leaders] * totals[rows[leaders]] / sigma_sums[rows[leaders]]
        sds = self.solver.sds(~np.isnan(z[0]), self.models[leaders], pairs)  # (pairs, leaders)
        # In C order, a pair's mean is rounded alike whichever other pairs are asked for.
        log_sds = np.log(sds * relative_sigmas, order="C")
        # The middle ones count, so that neither a few that explode nor a few that settle set it.
        growth = np.exp(np.sort(log_sds, axis=1)[:, _MIDDLE].mean(axis=1))

        weighted = np.zeros((len(_InUnitsOfY._fields), len(targets)))
        centres = []
        for row in np.flatnonzero(totals):
            mean = sums[row] / totals[row]
            sd = growth * sigma_sums[row] / totals[row]
            model_variance = squares[row] / totals[row] - mean**2 * (1 + _ROUNDING)
            model_sd = np.sqrt(np.maximum(model_variance, 0))
            mean = mean + effects[row]
            low, centre, high = transforms[row].inverse(mean + np.outer([-1, 0, 1], sd))
            slope = (high - low) / (2 * sd)  # of the inverse transform
            forecast = _InUnitsOfY(
                centre=centre,
                up=high - centre,
                down=centre - low,
                model_variance=(model_sd * slope) ** 2,
                doubt=doubts[row] * slope,
            )
            weighted += totals[row] * np.array(forecast)
            centres.append(centre)
        pooled = _InUnitsOfY(*weighted)
        response_variance = (totals[totals > 0, None] * (centres - pooled.centre) ** 2).sum(axis=0)
        least = _LEAST_SD_SHARE * sigma_sums @ [each.typical_stretch for each in transforms]
        up = np.maximum(pooled.up, least)
        down = np.maximum(pooled.down, least)
        return Outlook(
            steps=targets + series.first_step,
            leads=pairs.leads,
            centre=pooled.centre,
            sd=np.hypot((up + down) / 2, pooled.doubt),
            skew=np.log(up / down),
            between=np.sqrt(pooled.model_variance + response_variance),
            doubt=pooled.doubt,
            growth=growth,
            discord=log_sds.std(axis=1),
        )

    def with_volatility(
        self, series: BankSeries, spread: Spread, request: Request
    ) -> tuple[Outlook, np.ndarray]:
        """Forecast the pairs, and tell how large the one-step errors before each have been.

        The second result is (pairs, 2), as `Spread.features` takes it.
        """
        pairs = request.pairs
        y = series.outcomes[: max(pairs.origins.max(), 1)]
        recent = np.arange(max(pairs.origins.min() - RECENT_STEPS, 1), len(y))
        # The recent one-step forecasts are made in the same pass as the pairs.
        past = Request.of_the_past(series, Pairs(recent, np.ones_like(recent)))
        both, places = past.merged(request)
        outlook = self.outlook(series, both).at(places)
        of_errors = spread.errors.volatility(outlook.at(slice(len(recent))), y)
        of_shocks = series.shock_volatility[: len(y) + 1]
        volatility = np.column_stack([of_errors, of_shocks])[pairs.origins]
        return outlook.at(slice(len(recent), None)), volatility

    def psi(self, count: int) -> np.ndarray:
        """Return the mean psi weights."""
        leaders = self.models[resampled(self.shares, _N_LEADERS)]
        return psi_weights(self.solver, leaders, count).mean(axis=1)
