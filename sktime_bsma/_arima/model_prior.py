"""A user's prior, laid out for one model and converted to the engine's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sktime_bsma._arima.design import VARIANCE_FLOOR, Design
from sktime_bsma._arima.draws import user_regression
from sktime_bsma._arima.orders import Factor, Orders
from sktime_bsma._arima.priors import NormalPrior, Prior, moments


@dataclass(frozen=True)
class Gaussian:
    """A normal prior with precision `scaled / sigma2 + plain`; zero precision is flat."""

    mean: np.ndarray
    scaled: np.ndarray
    plain: np.ndarray
    n_scaled: int  # the degrees of freedom that the scaled part adds to sigma2

    @classmethod
    def from_blocks(
        cls, blocks: list[tuple[str, NormalPrior | None, np.ndarray]], slope: float
    ) -> "Gaussian":
        """Stack (name, prior, marks of the parameters in use), for sigma2 in units of slope**2."""
        size = sum(int(used.sum()) for _, _, used in blocks)
        mean, scaled, plain = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
        start = n_scaled = 0
        for name, prior, used in blocks:
            rows = slice(start, start := start + int(used.sum()))
            if prior is None:
                continue
            block_mean, cov = moments(name, prior, len(used))
            mean[rows], precision = block_mean[used], np.linalg.inv(cov[np.ix_(used, used)])
            if prior.scaled:
                scaled[rows, rows] = precision / slope**2
                n_scaled += len(precision)
            else:
                plain[rows, rows] = precision
        return cls(mean, scaled, plain, n_scaled)

    def pulled_back(self, matrix: np.ndarray, shift: np.ndarray) -> "Gaussian":
        """Return the prior of x, if this is the prior of `matrix @ x + shift` (triangular)."""
        return Gaussian(
            np.linalg.solve(matrix, self.mean - shift),
            matrix.T @ self.scaled @ matrix,
            matrix.T @ self.plain @ matrix,
            self.n_scaled,
        )

    @cached_property
    def _is_flat(self) -> bool:
        return not (self.scaled.any() or self.plain.any())

    def quadratic_forms(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the scaled and the plain quadratic form of each column."""
        if self._is_flat:
            zeros = np.zeros(values.shape[1])
            return zeros, zeros
        deviations = values - self.mean[:, None]
        return (
            (deviations * (self.scaled @ deviations)).sum(axis=0),
            (deviations * (self.plain @ deviations)).sum(axis=0),
        )


@dataclass(frozen=True)
class ModelPrior:
    """Priors on the coefficients, the design's regression terms and sigma2 ~ IG(nu/2, eta/2)."""

    coefficients: Gaussian
    regression: Gaussian
    nu: float
    eta: float

    @classmethod
    def resolve(cls, prior: Prior, design: Design) -> "ModelPrior":
        """Check a prior against the model and convert it; sigma2 defaults to 1 / sigma2."""
        orders, transform = design.orders, design.transforms[0]
        sizes = dict.fromkeys(("phi", "Phi", "theta", "Theta"), 0)
        for factor in orders.factors:
            sizes[factor.block] += factor.order
        sizes["lambda_"] = len(orders.lambda_pairs)
        coefficients = Gaussian.from_blocks(
            [(name, getattr(prior, name), np.ones(size, bool)) for name, size in sizes.items()],
            transform.slope,
        )

        used = np.isin(np.arange(1 + len(design.x_scale)), design.terms)
        regression = Gaussian.from_blocks(
            [("intercept", prior.intercept, used[: int(used[0])]), ("beta", prior.beta, used[1:])],
            transform.slope,
        )
        if prior.intercept is not None or prior.beta is not None:
            k = len(design.terms)
            corners = design.all_terms(np.column_stack([np.eye(k), np.zeros(k)]))
            user = user_regression(corners, orders, transform, design.x_centre)[design.terms]
            regression = regression.pulled_back(user[:, :k] - user[:, [k]], user[:, k])

        return cls(
            coefficients, regression, *variance_prior(prior, transform.slope, design.n_scored)
        )


def flat_factors(prior: Prior, orders: Orders) -> list[Factor]:
    """List the factors whose prior is on the coefficients, not on the partial autocorrelations."""
    return [
        factor
        for factor in orders.factors
        if factor.order > 1 and (prior.flat or getattr(prior, factor.block) is not None)
    ]


def variance_prior(prior: Prior, slope: float, n: int) -> tuple[float, float]:
    """Return nu and eta in the engine's units. A floor in eta keeps a noiseless series finite."""
    shape, scale = (0.0, 0.0) if prior.sigma2 is None else (prior.sigma2.shape, prior.sigma2.scale)
    return 2 * shape, 2 * scale / slope**2 + n * VARIANCE_FLOOR
