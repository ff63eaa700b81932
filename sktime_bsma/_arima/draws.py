"""Posterior draws of one model, as the samplers leave them and the forecasts read them."""

from dataclasses import dataclass, replace

import numpy as np

from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.polynomials import is_stable
from sktime_bsma._arima.transform import Transform


@dataclass(frozen=True, eq=False)
class Draws:
    """One column per draw, on the scale of `transform.forward(y)`.

    `regression` has the intercept, then a slope for each column of `X - x_centre`. Terms that
    the model lacks are zero. Any calendar terms follow as further columns of X. `ids` number the
    draws, and so give each its own shocks.
    """

    orders: Orders
    transform: Transform
    x_centre: np.ndarray
    coefficients: np.ndarray
    regression: np.ndarray
    sigma2: np.ndarray
    ids: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.sigma2)

    def __getitem__(self, which: slice | np.ndarray) -> "Draws":
        return replace(
            self,
            coefficients=self.coefficients[:, which],
            regression=self.regression[:, which],
            sigma2=self.sigma2[which],
            ids=None if self.ids is None else self.ids[which],
        )

    def with_terms(self, ids: np.ndarray, coefficients: np.ndarray) -> "Draws":
        """Give the draws their ids, and add the coefficients of their calendar terms."""
        return replace(
            self,
            x_centre=np.append(self.x_centre, np.zeros(len(coefficients))),
            regression=np.vstack([self.regression, coefficients]),
            ids=ids.astype(np.int32),
        )

    def stable(self, ar: bool) -> np.ndarray:
        """Mark the draws that are stationary (`ar`) or else invertible."""
        if self.orders.lambda_pairs and not ar:
            return is_stable(self.orders.polynomials(self.coefficients)[1])
        ones, stable = np.ones((1, len(self))), np.ones(len(self), dtype=bool)
        for factor in self.orders.factors:
            if factor.is_ar == ar:
                rows = self.coefficients[factor.rows]
                stable &= is_stable(np.vstack([ones, -rows if ar else rows]))
        return stable

    def filterable(self) -> "Draws":
        """Drop the draws, which only the approximate sampler makes, that are not stationary."""
        stationary = self.stable(ar=True)
        return self if stationary.all() else self[stationary]

    def in_user_units(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the regression and the error variance on the plain Box-Cox scale."""
        regression = user_regression(self.regression, self.orders, self.transform, self.x_centre)
        return regression, self.sigma2 * self.transform.slope**2


def user_regression(
    regression: np.ndarray, orders: Orders, transform: Transform, x_centre: np.ndarray
) -> np.ndarray:
    """Undo the centring and scaling of y and X in columns of regression coefficients."""
    user = regression * transform.slope
    if orders.n_start == 0:
        user[0] += transform.offset - x_centre @ user[1:]
    return user
