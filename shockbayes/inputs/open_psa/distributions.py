"""Random deviates, and the gamma priors that stand for them."""

import math
from dataclasses import dataclass
from typing import Any

from scipy import stats
from scipy.special import ndtri

from shockbayes.inputs.open_psa.document import Element
from shockbayes.priors import GammaPrior

DEVIATES = {
    "gamma-deviate": "a positive shape and scale",
    "lognormal-deviate": (
        "a positive mean, an error factor above 1 and a level between 0.5 and 1; or the mean and "
        "the positive standard deviation of the logarithm"
    ),
    "normal-deviate": "a mean and a positive standard deviation",
    "uniform-deviate": "a lower and a higher bound",
    "beta-deviate": "two positive shapes",
}


@dataclass(frozen=True, eq=False)
class Deviate:
    """A distribution in a file, by its family and parameters in SciPy."""

    element: Element
    family: str
    parameters: tuple[float, ...]
    mean: float
    variance: float

    def frozen(self) -> Any:
        """The distribution as a SciPy object."""
        return getattr(stats, self.family)(*self.parameters)

    def prior(self, mean: float) -> GammaPrior:
        """The gamma for the multiple of this deviate that has this mean."""
        if self.family == "lognorm":
            return GammaPrior.from_mean(mean, math.exp(self.parameters[0] * ndtri(0.95)))
        shape = self.parameters[0] if self.family == "gamma" else self.mean**2 / self.variance
        return GammaPrior(shape, shape / mean)

    @property
    def match(self) -> str | None:
        """What `prior` preserves, unless it is exact."""
        kept = {"gamma": None, "lognorm": "mean and error factor"}
        return kept.get(self.family, "mean and variance")


def read_deviate(element: Element, arguments: list[float]) -> Deviate:
    """Check a deviate's arguments."""
    match element.tag.removesuffix("-deviate"), arguments:
        case "gamma", [shape, scale] if shape > 0 and scale > 0:
            return Deviate(element, "gamma", (shape, 0, scale), shape * scale, shape * scale**2)
        case "lognormal", [mean, factor, level] if mean > 0 and factor > 1 and 0.5 < level < 1:
            sigma = math.log(factor) / float(ndtri(level))
            return _lognormal(element, mean, sigma)
        case "lognormal", [mu, sigma] if sigma > 0:
            return _lognormal(element, math.exp(mu + sigma**2 / 2), sigma)
        case "normal", [mean, sigma] if sigma > 0:
            return Deviate(element, "norm", (mean, sigma), mean, sigma**2)
        case "uniform", [low, high] if low < high:
            width = high - low
            return Deviate(element, "uniform", (low, width), (low + high) / 2, width**2 / 12)
        case "beta", [a, b] if a > 0 and b > 0:
            mean = a / (a + b)
            return Deviate(element, "beta", (a, b), mean, mean * (1 - mean) / (a + b + 1))
    given = ", ".join(f"{number:g}" for number in arguments[:8])
    raise element.error(f"<{element.tag}> takes {DEVIATES[element.tag]}, not {given}.")


def _lognormal(element: Element, mean: float, sigma: float) -> Deviate:
    median = mean * math.exp(-(sigma**2) / 2)
    return Deviate(element, "lognorm", (sigma, 0, median), mean, mean**2 * math.expm1(sigma**2))
