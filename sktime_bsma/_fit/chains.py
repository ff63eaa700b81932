"""The chains of one model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.transform import Transform
from sktime_bsma._convergence import warn_unless_mixed
from sktime_bsma._effects.regressor_terms import origins
from sktime_bsma._effects.regressors import BEYOND
from sktime_bsma._effects.term_set import TermSet


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws, chain after chain, and the regression terms (as in `Design`) that the model has."""

    draws: Draws
    n_chains: int
    terms: np.ndarray

    @property
    def transform(self) -> Transform:
        """The model's transform."""
        return self.draws.transform

    def parameters(
        self, columns: tuple[Any, ...], terms: TermSet, with_terms: bool = True
    ) -> tuple[list[str], np.ndarray]:
        """Return the parameters' names, and their draws in the user's units as rows.

        `columns` names the plain columns of X, and `terms` are the model's other regressors.
        """
        regression, sigma2 = self.draws.in_user_units()
        n_plain = 1 + len(columns)
        if self.draws.orders.n_start == 0:  # a slope's term is measured from the column's origin
            regression[0] -= origins(terms) @ regression[n_plain:]
        row_names = ["intercept", *(f"beta[{column}]" for column in columns), *terms.names]
        of_terms = range(n_plain, len(regression) if with_terms else 0)
        rows = [*self.terms, *(row for row in of_terms if not row_names[row].startswith(BEYOND))]
        names = [*self.draws.orders.names, *(row_names[row] for row in rows), "sigma2"]
        return names, np.vstack([self.draws.coefficients, regression[rows], sigma2])

    def check_mixing(self, columns: tuple[Any, ...], terms: TermSet) -> None:
        """Warn if the chains have not mixed. The coefficients of terms are independent draws."""
        names, values = self.parameters(columns, terms, with_terms=False)
        warn_unless_mixed(names, values.reshape(len(names), self.n_chains, -1))
