"""The exact posterior of one model, with the regression and sigma2 integrated out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_bsma._arima import orders as coordinates
from sktime_bsma._arima.conjugate import Regression, prior_cross_products, regress
from sktime_bsma._arima.design import Design, TermDraws
from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.model_prior import ModelPrior, flat_factors
from sktime_bsma._arima.polynomials import is_stable, log_jacobian
from sktime_bsma._arima.priors import Prior
from sktime_bsma._progress import SILENT, Progress


class _Collapsed(NamedTuple):
    log_density: np.ndarray
    scale: np.ndarray
    regression: Regression


class Target:
    """A density over columns of `coordinates`, and the conditionals that complete a draw.

    A plain normal prior on the regression stops sigma2 from integrating out. Its logarithm is
    then one more coordinate. `base` is the mean and sd of the coordinates' normal prior; the
    default, standard normal, is uniform on the partial autocorrelations. `floor` is added to
    the sum of squares.
    """

    def __init__(
        self,
        design: Design,
        prior: Prior,
        progress: Progress = SILENT,
        base: tuple[np.ndarray | float, np.ndarray | float] = (0.0, 1.0),
        floor: float = 0.0,
    ) -> None:
        self._base = base
        self._design, self._orders, self._progress = design, design.orders, progress
        resolved = ModelPrior.resolve(prior, design)
        self._prior = resolved = replace(resolved, eta=resolved.eta + floor)
        self._flat_factors = flat_factors(prior, self._orders)
        on_terms = resolved.regression
        self._scaled_gram = prior_cross_products(on_terms.mean, on_terms.scaled)[..., None]
        self._plain_gram = prior_cross_products(on_terms.mean, on_terms.plain)[..., None]
        self._samples_sigma2 = bool(on_terms.plain.any())
        self._rough_sigma2 = (np.sum(design.differenced**2) + resolved.eta) / design.n_scored
        n_scaled = resolved.coefficients.n_scaled + on_terms.n_scaled
        self._dof = design.n_scored + resolved.nu + n_scaled - len(design.terms)
        self.dimension = self._orders.n_coefficients + self._samples_sigma2

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """Return two rows: `log_density`, and the scale of sigma2's conditional."""
        rows = np.empty((2, points.shape[1]))
        for batch in self._design.filter.batches(points.shape[1]):
            rows[:, batch] = self._collapse(points[:, batch])[:2]
        rows[0, ~np.isfinite(rows[0])] = -np.inf
        return rows

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log posterior up to a constant; minus infinity outside its support."""
        return self.evaluate(points)[0]

    def complete(
        self,
        points: np.ndarray,
        scales: np.ndarray,
        rng: np.random.Generator,
        own: TermDraws | None = None,
    ) -> Draws:
        """Draw sigma2, then the regression, at points whose `scales` came from `evaluate`.

        With terms of their `own`, both are drawn given those.
        """
        design, n = self._design, len(scales)
        is_fixed = self._samples_sigma2
        sigma2 = self._sigma2(points) if is_fixed else scales / rng.chisquare(self._dof, n)
        terms = rng.normal(size=(len(design.terms), n))
        for batch in design.filter.batches(n, own_rows=bool(own)) if len(terms) or own else ():
            collapsed = self._collapse(points[:, batch], own.added(batch) if own else None)
            if own and not is_fixed:
                sigma2[batch] *= collapsed.scale / scales[batch]
            noise = terms[:, batch] * np.sqrt(sigma2[batch])
            terms[:, batch] = collapsed.regression.coefficients(noise)
        draws = Draws(
            self._orders,
            design.transforms[0],
            design.x_centre,
            coordinates.to_coefficients(self._orders, points),
            design.all_terms(terms),
            sigma2,
        )
        return draws.with_terms(own.ids, own.coefficients) if own else draws

    def _sigma2(self, points: np.ndarray) -> np.ndarray:
        return self._rough_sigma2 * np.exp(np.clip(points[-1], -300, 300))

    def _collapse(self, points: np.ndarray, added: np.ndarray | None = None) -> _Collapsed:
        coefficients = coordinates.to_coefficients(self._orders, points)
        filtered = self._design.filter.run(coefficients, np.ones((1, points.shape[1])), own=added)
        self._progress.advance(points.shape[1])
        gram = filtered.gram + self._scaled_gram
        if self._samples_sigma2:
            gram += self._sigma2(points) * self._plain_gram
        regression = regress(gram)
        scaled_form, plain_form = self._prior.coefficients.quadratic_forms(coefficients)
        squares = regression.sum_of_squares + scaled_form + self._prior.eta
        if self._samples_sigma2:
            misfit = self._dof * points[-1] + squares / self._sigma2(points)
        else:
            misfit = self._dof * np.log(squares)
        deviance = misfit + filtered.log_det + regression.log_det + plain_form
        return _Collapsed(
            self._log_volume(points, coefficients) - deviance / 2, squares, regression
        )

    def _log_volume(self, points: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return the log density, in coordinates, of the flat measure under the normal priors."""
        orders = self._orders
        points = points[: orders.lambda_rows.start]
        volume = -0.5 * (((points.T - self._base[0]) / self._base[1]) ** 2).sum(axis=1)
        if self._flat_factors or orders.lambda_pairs:
            partials = coordinates.partial_autocorrelations(points)
            for factor in self._flat_factors:
                volume += log_jacobian(partials[factor.rows] * (1 if factor.is_ar else -1))
            if orders.lambda_pairs:
                scale = coordinates.lambda_scale(orders, partials)
                volume += len(orders.lambda_pairs) * np.log(scale)
                volume[~is_stable(orders.polynomials(coefficients)[1])] = -np.inf
        return volume
