"""The priors that a user writes, in the user's units."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from sktime_bsma import _checks

COEFFICIENT_BLOCKS = ("phi", "Phi", "theta", "Theta", "lambda_")
REGRESSION_BLOCKS = ("intercept", "beta")
STARTING_BLOCKS = ("starting_errors", "starting_observations")


def _frozen(name: str, value: Any, max_ndim: int) -> Any:
    """Return finite numbers as a float or nested tuples, which compare and hash by value."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of numbers: {value!r}.") from None
    if array.ndim > max_ndim or array.size == 0:
        raise ValueError(f"{name} has shape {array.shape}; give at most {max_ndim} dimension(s).")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but is {value!r}.")
    if array.ndim == 2:
        return tuple(map(tuple, array.tolist()))
    return tuple(array.tolist()) if array.ndim else float(array)


@dataclass(frozen=True)
class NormalPrior:
    """A normal prior on one block of parameters.

    Parameters
    ----------
    mean : float or sequence of float, default=0
        A number applies to every parameter of the block.
    sd : float or sequence of float, optional
        Standard deviations of independent parameters. Give either this or `cov`.
    cov : array-like of shape (k, k), optional
        A symmetric positive definite covariance matrix.
    scaled : bool, default=False
        If true, the covariance is multiplied by ``sigma2``: the papers' conjugate form.

    Examples
    --------
    >>> from sktime_bsma import NormalPrior
    >>> NormalPrior(mean=[0.5, 0.0], sd=0.2)
    NormalPrior(mean=(0.5, 0.0), sd=0.2, cov=None, scaled=False)
    """

    mean: Any = 0.0
    sd: Any = None
    cov: Any = None
    scaled: bool = False

    def __post_init__(self) -> None:
        if (self.sd is None) == (self.cov is None):
            raise ValueError("NormalPrior needs exactly one of sd and cov.")
        _checks.flag("scaled", self.scaled)
        for name, max_ndim in (("mean", 1), ("sd", 1), ("cov", 2)):
            if name == "mean" or getattr(self, name) is not None:
                value = _frozen(f"NormalPrior {name}", getattr(self, name), max_ndim)
                object.__setattr__(self, name, value)
        if self.sd is not None and np.min(self.sd) <= 0:
            raise ValueError(f"NormalPrior sd must be positive, but is {self.sd}.")
        if self.cov is not None:
            cov = np.atleast_2d(self.cov)
            if cov.shape[0] != cov.shape[1] or not np.allclose(cov, cov.T, atol=0):
                raise ValueError(f"NormalPrior cov must be square and symmetric: {self.cov}.")
            try:
                np.linalg.cholesky(cov)
            except np.linalg.LinAlgError:
                raise ValueError(f"NormalPrior cov is not positive definite: {self.cov}.") from None


def moments(block: str, prior: NormalPrior, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a block's mean and covariance, refusing a shape that does not fit the model."""
    if size == 0:
        raise ValueError(f"The prior has a block {block}, but the model has no such parameter.")
    for name in ("mean", "sd", "cov"):
        shape = np.shape(getattr(prior, name))
        if shape and shape[0] != size:
            raise ValueError(
                f"The prior's {block} has a {name} of shape {shape}, but the model has "
                f"{size} such parameter(s)."
            )
    mean = np.broadcast_to(prior.mean, size)
    if prior.cov is None:
        return mean, np.eye(size) * np.square(prior.sd)
    return mean, np.array(prior.cov) if np.ndim(prior.cov) == 2 else np.eye(size) * prior.cov


@dataclass(frozen=True)
class InverseGammaPrior:
    """A prior on ``sigma2`` with density proportional to ``x**-(shape + 1) * exp(-scale / x)``.

    The papers' ``IG(nu / 2, eta / 2)`` is ``InverseGammaPrior(nu / 2, eta / 2)``.

    Parameters
    ----------
    shape, scale : float
        Not negative. Both zero give the improper prior ``1 / sigma2``.
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        for name in ("shape", "scale"):
            if _checks.number(f"InverseGammaPrior {name}", getattr(self, name)) < 0:
                raise ValueError(f"InverseGammaPrior {name} must not be negative: {self}.")


class _HasDraws(Protocol):
    @property
    def draws(self) -> Any: ...


@dataclass(frozen=True)
class Prior:
    """Independent priors on blocks of parameters. A block left out keeps its default.

    The exact likelihood's default is uniform on partial autocorrelations, flat on lambda,
    intercept and beta, and ``1 / sigma2``; all its priors are cut off at the stationary and
    invertible region. The approximate likelihood's default is the papers': flat on coefficients,
    ``N(0, sigma2 I)`` on starting values, and ``IG(3 / 2, s2 / 2)`` on ``sigma2``, with ``s2`` the
    initial fit's residual variance.

    Parameters
    ----------
    phi, Phi, theta, Theta, lambda_, intercept, beta : NormalPrior, optional
        In the order and units of ``posterior_.draws``; `beta` runs over all of ``X``.
    sigma2 : InverseGammaPrior, optional
        The error variance.
    starting_errors, starting_observations : NormalPrior, optional
        The values before the differenced series, latest first, the observations as deviations
        from its mean. For the approximate likelihood only: the exact one integrates them out.
    flat : bool, default=False
        Make blocks left out flat on the coefficients, not on their partial autocorrelations.
        The two differ from order 2 up, and only under the exact likelihood.
    beta_columns : sequence of str, optional
        The columns of ``X`` that `beta` describes, to match them by name and not by position.

    Examples
    --------
    >>> from sktime_bsma import InverseGammaPrior, NormalPrior, Prior
    >>> prior = Prior(Theta=NormalPrior(-0.6, sd=0.2), sigma2=InverseGammaPrior(3, 0.003))
    >>> prior.Theta.mean
    -0.6
    """

    phi: NormalPrior | None = None
    Phi: NormalPrior | None = None
    theta: NormalPrior | None = None
    Theta: NormalPrior | None = None
    lambda_: NormalPrior | None = None
    intercept: NormalPrior | None = None
    beta: NormalPrior | None = None
    sigma2: InverseGammaPrior | None = None
    starting_errors: NormalPrior | None = None
    starting_observations: NormalPrior | None = None
    flat: bool = False
    beta_columns: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        _checks.flag("flat", self.flat)
        for block in (*COEFFICIENT_BLOCKS, *REGRESSION_BLOCKS, *STARTING_BLOCKS, "sigma2"):
            kind = InverseGammaPrior if block == "sigma2" else NormalPrior
            if not isinstance(value := getattr(self, block), kind | None):
                raise TypeError(f"Prior {block} must be a {kind.__name__}, but is {value!r}.")
        if self.beta_columns is not None:
            names = tuple(dict.fromkeys(map(str, self.beta_columns)))
            if self.beta is None or isinstance(self.beta_columns, str):
                raise ValueError("Prior beta_columns needs a beta, and a list of names.")
            moments("beta", self.beta, len(names))
            object.__setattr__(self, "beta_columns", names)

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value)
        return f"Prior({', '.join(given)})"

    @classmethod
    def jeffreys(cls) -> "Prior":
        """Return the papers' Jeffreys prior: flat on all coefficients, and ``1 / sigma2``.

        Starting values keep their default, since a flat prior can leave them unidentified.

        Returns
        -------
        Prior
        """
        return cls(sigma2=InverseGammaPrior(0, 0), flat=True)

    @classmethod
    def from_posterior(cls, posterior: _HasDraws, scaled: bool = False) -> "Prior":
        """Build a proper prior from an earlier fit: Ismail's training-sample proposal.

        Each block gets the mean and covariance of its draws, and ``sigma2`` the inverse gamma
        with their mean and variance. Regressors are matched by name. Use it on other data than
        that fit saw.

        Parameters
        ----------
        posterior : Posterior
            The ``posterior_`` of a fitted forecaster.
        scaled : bool, default=False
            Use the ``sigma2``-scaled form, with the same covariance at the mean of ``sigma2``.

        Returns
        -------
        Prior
        """
        if not hasattr(posterior, "draws"):
            raise TypeError("from_posterior needs a Posterior: pass forecaster.posterior_.")
        draws = posterior.draws
        sigma2 = draws["sigma2"].mean()
        shape = 2 + sigma2**2 / draws["sigma2"].var()
        blocks: dict[str, Any] = {"sigma2": InverseGammaPrior(shape, sigma2 * (shape - 1))}
        for block in (*COEFFICIENT_BLOCKS, *REGRESSION_BLOCKS):
            columns = draws.filter(regex=f"^{block.rstrip('_')}")
            if len(columns.columns):
                cov = columns.cov() / (sigma2 if scaled else 1)
                blocks[block] = NormalPrior(columns.mean(), cov=cov, scaled=scaled)
        names = [name[len("beta[") : -1] for name in draws.columns if name.startswith("beta[")]
        return cls(**blocks, beta_columns=tuple(names) or None)


def matched_to_columns(prior: Prior, columns: tuple[Any, ...], redundant: np.ndarray) -> Prior:
    """Lay a named beta out over all columns of X, though it may lack the `redundant` ones."""
    if prior.beta is None or prior.beta_columns is None:
        return prior
    own, names = prior.beta_columns, [str(column) for column in columns]
    used = {name for j, name in enumerate(names) if j not in redundant}
    if not used <= set(own) <= set(names):
        raise ValueError(
            f"The prior's beta is for the columns {list(own)}, but X has {names}. Rename them, or "
            "match by position with dataclasses.replace(prior, beta_columns=None)."
        )
    at = [names.index(name) for name in own]
    mean, cov = np.zeros(len(names)), np.eye(len(names))  # the other entries are never read
    mean[at], cov[np.ix_(at, at)] = moments("beta", prior.beta, len(own))
    beta = NormalPrior(mean, cov=cov, scaled=prior.beta.scaled)
    return replace(prior, beta=beta, beta_columns=None)


def check_prior(prior: Any, used: tuple[str, ...], user: str) -> Prior:
    """Return a Prior (the default for None), refusing blocks that `user` would not read."""
    if prior is None:
        return Prior()
    if not isinstance(prior, Prior):
        raise TypeError(f"prior must be a Prior or None, but is {prior!r}.")
    for block in (*COEFFICIENT_BLOCKS, *REGRESSION_BLOCKS, *STARTING_BLOCKS):
        if block not in used and getattr(prior, block) is not None:
            raise ValueError(f"The prior has a block {block}, which {user} does not use.")
    return prior
