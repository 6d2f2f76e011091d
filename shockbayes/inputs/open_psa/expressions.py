"""Numerical expressions, evaluated with enough of their form kept to find the rates in them."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import sub, truediv
from typing import Any

from scipy import stats
from scipy.special import ndtri

from shockbayes.errors import InputError, Message, Option, listing
from shockbayes.inputs.open_psa.document import Element
from shockbayes.inputs.open_psa.model import Model, refusal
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

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_SAME_UNIT = ("parameter", "define-parameter", "add", "sub", "min", "max", "mean")
_RATES_FOR = {
    "hours": ["hours-1"],
    "years": ["years-1"],
    "demands": ["demands"],
    None: ["hours-1", "years-1", "fit", "demands"],
}
"""By a time's unit, the units of the rates that it can multiply."""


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


def _failed_by(scale: float, shape: float, start: float, time: float) -> float:
    if scale <= 0 or shape <= 0 or min(start, time) < 0:
        raise ValueError
    return -math.expm1(-((max(time - start, 0) / scale) ** shape))


# The fewest and the most arguments, and the function.
_OPERATIONS: dict[str, tuple[int, int | None, Callable[..., float]]] = {
    "add": (1, None, lambda *x: math.fsum(x)),
    "sub": (2, None, lambda *x: reduce(sub, x)),
    "mul": (1, None, lambda *x: math.prod(x)),
    "div": (2, None, lambda *x: reduce(truediv, x)),
    "min": (1, None, lambda *x: min(x)),
    "max": (1, None, lambda *x: max(x)),
    "mean": (1, None, lambda *x: math.fsum(x) / len(x)),
    "neg": (1, 1, lambda x: -x),
    "abs": (1, 1, abs),
    "exp": (1, 1, math.exp),
    "log": (1, 1, math.log),
    "log10": (1, 1, math.log10),
    "sqrt": (1, 1, math.sqrt),
    "pow": (2, 2, math.pow),
    "pi": (0, 0, lambda: math.pi),
    "Weibull": (4, 4, _failed_by),
}
_COUNTS: dict[str, tuple[int, int | None]] = {
    **dict.fromkeys(["float", "int", "system-mission-time", "mission-time"], (0, 0)),
    "exponential": (2, 2),
    **dict.fromkeys(DEVIATES, (2, 3)),
    **{tag: (least, most) for tag, (least, most, _) in _OPERATIONS.items()},
}


@dataclass(frozen=True)
class Value:
    """An expression with every distribution at its mean."""

    number: float
    time: int | None = 0
    """The power of the mission time to which it is proportional, if any."""
    random: frozenset[Deviate] = frozenset()
    """The distributions on which it depends."""
    scaled: Deviate | None = None
    """The distribution of which it is a fixed multiple."""
    parameter: str | None = None
    """The parameter that it is."""
    exponential: tuple["Value", "Value"] | None = None
    """The rate and the time, if it is the chance of failure at a constant rate."""
    unit: str | None = None
    """The unit that it is stated to have, unless it is a pure number."""


class Expressions:
    """The values of some expressions and of the parameters they use."""

    def __init__(self, model: Model, roots: Iterable[Element], mission_time: float | None) -> None:
        self._model, self._mission_time = model, mission_time
        self.deviates: dict[Deviate, str | None] = {}
        """Every distribution met, and the parameter that it defines."""
        self.units: dict[str, Element] = {}
        """Each unit that a parameter states, and where first."""
        self.clashes: list[str] = []
        """Notes on units that do not go together."""
        self.values = model.fold(roots, self._inputs, self._combine)

    def clash(self, element: Element, what: str) -> None:
        """Note units that do not go together."""
        self.clashes.append(f"{element.place}: units clash: {what}. None is converted.")

    def _inputs(self, element: Element) -> list[Element]:
        if unit := element.attributes.get("unit"):
            self.units.setdefault(unit.strip(), element)
        if element.tag == "parameter":
            return [self._model.resolve(element)]
        if element in self._model.defined:
            element.expect(1, 1)
        elif element.tag in _COUNTS:
            element.expect(*_COUNTS[element.tag])
        elif element.tag in ("not", "and", "or", "bool"):
            raise element.error(f"<{element.tag}> is not supported in a number: give a <float>.")
        else:
            raise refusal(element, ["parameter", *_COUNTS])
        return element.children

    def _combine(self, element: Element, parts: list[Value]) -> Value:
        try:
            value = self._evaluate(element, parts)
            if math.isfinite(value.number):
                return replace(value, unit=self._unit(element, parts))
        except InputError:
            raise
        except (ArithmeticError, ValueError):
            pass
        given = ", ".join(f"{part.number:g}" for part in parts[:8]) or element["value"]
        raise element.error(f"<{element.tag}> of {given} has no finite value: correct it.")

    def _unit(self, element: Element, parts: list[Value]) -> str | None:
        """An element's unit, where it states one or its arguments must share it."""
        tag, units = element.tag, [part.unit for part in parts]
        if tag == "exponential":
            rate, time = units
            if time not in _RATES_FOR or (rate and rate not in _RATES_FOR[time]):
                self.clash(
                    element,
                    f"a rate in {rate or 'no unit'} is taken over a time in {time or 'no unit'}",
                )
            return None
        if (own := element.attributes.get("unit", "").strip()) in ("", "bool", "int", "float"):
            own = ""
        alike = units if tag in _SAME_UNIT else units[:1] + units[2:] if tag == "Weibull" else []
        if len(stated := list(dict.fromkeys(filter(None, [own, *alike])))) > 1:
            self.clash(element, f"<{tag}> mixes {listing(stated)}")
        return stated[0] if stated and tag != "Weibull" else None

    def _evaluate(self, element: Element, parts: list[Value]) -> Value:
        tag, numbers = element.tag, [part.number for part in parts]
        if tag == "parameter":
            return parts[0]
        if tag == "define-parameter":
            name, (value,) = self._model.defined[element].name, parts
            if value.scaled and value.scaled.element is element.children[0]:
                self.deviates[value.scaled] = name
            return replace(value, parameter=value.parameter or name)
        if tag in ("float", "int"):
            if not _NUMBER.fullmatch(text := element["value"]):
                raise element.error(f"{text!r} is not a number: write it like 0.002 or 2e-3.")
            return Value(float(text))
        if tag.endswith("mission-time"):
            if self._mission_time is None:
                self._mission_time = 1.0  # so that it is asked for once
                raise element.error(
                    Message(
                        f"<{tag}> has no value: give the mission time, as in ",
                        Option("mission_time", 8760),
                        ".",
                    )
                )
            return Value(self._mission_time, time=1)

        random = frozenset().union(*(part.random for part in parts))
        time = 0 if all(part.time == 0 for part in parts) else None
        if tag in DEVIATES:
            self.deviates[deviate := read_deviate(element, numbers)] = None
            return Value(deviate.mean, time, random | {deviate}, deviate)
        if tag == "exponential":
            if min(numbers) < 0:
                raise element.error(f"a rate or a time cannot be negative, as {min(numbers):g} is.")
            chance = -math.expm1(-math.prod(numbers))
            return Value(chance, time, random, exponential=(parts[0], parts[1]))

        number, scaled = _OPERATIONS[tag][2](*numbers), None
        if tag in ("mul", "div"):
            signs = [1] + [1 if tag == "mul" else -1] * (len(parts) - 1)
            if None not in (powers := [part.time for part in parts]):
                time = sum(sign * (power or 0) for sign, power in zip(signs, powers, strict=True))
            varying = [(sign, part) for sign, part in zip(signs, parts, strict=True) if part.random]
            if len(varying) == 1 and varying[0][0] == 1:
                scaled = varying[0][1].scaled
        elif tag in ("add", "sub", "min", "max", "mean") and len({p.time for p in parts}) == 1:
            time = parts[0].time
        return Value(number, time, random, scaled)
