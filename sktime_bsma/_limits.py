"""The largest problems accepted, so that a typo is refused before it exhausts memory.

docs/api.md states these figures; keep the two in step.
"""

from typing import NamedTuple


class Limit(NamedTuple):
    """A ceiling on one size, with what to do about it."""

    what: str
    most: int
    remedy: str

    def check(self, size: float) -> None:
        """Refuse a size above the ceiling."""
        if size > self.most:
            raise ValueError(
                f"{self.what} is {int(size):,}, above the limit of {self.most:,}. {self.remedy}"
            )


_USE_FOURIER = "Lower the orders, or describe a very long season by Fourier terms in X."

LENGTH = Limit("The length of the series", 1_000_000, "Aggregate it, or fit its recent part.")
LAG_DEGREE = Limit("The lag degree (orders times periods, summed)", 5_000, _USE_FOURIER)
APPROXIMATE_LAG_DEGREE = Limit(
    "The lag degree of the approximate sampler", 400, 'Use likelihood="exact".'
)
GAP_STATE = Limit(
    "The lag degree times the missing values (counted up to that degree)", 2_000_000, _USE_FOURIER
)
COEFFICIENTS = Limit("The number of AR, MA and lambda coefficients", 60, "Lower the orders.")
REGRESSORS = Limit("The number of columns in X", 500, "Select fewer columns.")
EVENT_NAMES = Limit(
    "The number of names in holidays", 200, "Give events of one kind the same name."
)
CELLS = Limit(
    "The number of steps times the columns of X, or of holidays,",
    10_000_000,
    "Use fewer columns, categories or names of events, or fewer steps.",
)
TERM_CELLS = Limit(
    "The number of steps times the columns of all terms (twice with shrunk regressors)",
    64_000_000,
    "Fit the recent part of the series, aggregate it, or name fewer calendar_effects.",
)
BAND = Limit(
    "The size of the band that components needs (length times lag degree, thrice with gaps)",
    120_000_000,
    "Fit the recent part of the series.",
)
COMPONENT_STEPS = Limit(
    "The number of steps in components with coverage", 200_000, "Ask for fewer steps in fh."
)
DRAWS = Limit("n_draws", 1_000_000, "A few thousand draws serve most purposes.")
CHAINS = Limit("n_chains", 1_000, "Four chains serve most purposes.")
SWEEPS = Limit("n_draws * thin + n_chains * n_warmup", 100_000_000, "Lower thin or n_warmup.")
CANDIDATES = Limit("The number of candidate models", 10_000, "Lower the maximum orders.")
HORIZON = Limit("The horizon", 100_000, "Ask for fewer steps in fh.")
COVARIANCE_STEPS = Limit("The number of steps with cov=True", 2_000, "Use sample_paths.")
PATH_VALUES = Limit("n_paths times the horizon", 20_000_000, "Ask for fewer paths at a time.")
PANEL_VALUES = Limit(
    "The number of series times the steps in fh, and times any n_paths,",
    100_000_000,
    "Ask for fewer at a time.",
)
