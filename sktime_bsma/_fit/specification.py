"""The part of a model of fixed orders that a user may leave to the evidence."""

from typing import NamedTuple

from sktime_bsma._arima.seasons import as_argument
from sktime_bsma._fit.chains import Chains


class Specification(NamedTuple):
    """Differences, intercept and Box-Cox power, as the arguments of a forecaster."""

    d: int
    D: int | tuple[int, ...]
    with_intercept: bool
    boxcox: float | None

    @classmethod
    def of(cls, chains: Chains) -> "Specification":
        """Read them off the model that was sampled."""
        regular, *seasonal = chains.draws.orders.differences
        return cls(
            d=regular,
            D=as_argument(tuple(seasonal), if_none=0),
            with_intercept=0 in chains.terms,
            boxcox=chains.transform.power,
        )
