"""The likelihoods that models are fitted and judged by."""

from typing import Literal, NamedTuple

from mortcore.projection.gaussian import Link

FamilyName = Literal["poisson-log", "poisson-logit", "binomial-logit"]


class Family(NamedTuple):
    """A distribution of deaths and the scale on which the predictor is linear."""

    code: int
    """Its number in the kernels."""
    link: Link
    distribution: Literal["poisson", "binomial"]


FAMILIES: dict[str, Family] = {
    "poisson-log": Family(0, "log", "poisson"),
    "poisson-logit": Family(1, "logit", "poisson"),
    "binomial-logit": Family(2, "logit", "binomial"),
}
