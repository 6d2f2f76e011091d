"""Blocks that a shares prior ties together, as a mixture in which they are independent.

The tie is ``s ** -c = ∫ v ** (c - 1) * exp(-v * s) dv / Γ(c)``, and the exponential is only a
further exposure of each rate. The trapezoid rule in log v has one relative error for every s, which
the step fixes beforehand. So only the range of the nodes depends on what is asked.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import loggamma, logsumexp

from shockbayes.errors import TooLargeError
from shockbayes.evidence.opinions import exponentials
from shockbayes.exact.closed_form.tilted import Draws, TiltedMixture, draw
from shockbayes.exact.factors import Block, expect_over
from shockbayes.exact.quadrature.grid import Grid
from shockbayes.exact.tilted import Tilted
from shockbayes.numerics.distributions import Bulk, Marginal
from shockbayes.numerics.precision import DOUBLE_BITS, settled, working_bits

_RULE_ERROR = 1e-15
# In nats: how far below their peak the nodes' weights are followed at first, and at most.
_DEPTH, _DEEPEST = 38, {"closed form": 700, "quadrature": 200}
_FARTHEST = 600  # in log v
_LEAST_TAIL = 1e-4


@dataclass(eq=False)
class _Given:
    """A block at all the nodes, whose expectations are arrays of balls."""

    names: tuple[str, ...]
    expect: Callable[..., NDArray]


class SharesMixture:
    """The posterior of the `parts` under a tie. `block` is all of them as one."""

    def __init__(
        self,
        block: Block,
        parts: Sequence[Tilted],
        span: tuple[int, int] | None = None,
        depth: float = _DEPTH,
    ) -> None:
        self.block, self.names, self.parts, (self._tie,) = block, block.names, parts, block.ties
        self.method, self._depth = max(part.method for part in parts), depth
        c = self._tie.power
        miss = math.lgamma(c) + math.log(_RULE_ERROR / 2)
        self._step = 2 * math.pi / brentq(lambda y: loggamma(c + 1j * y).real - miss, 0, 99 + 9 * c)
        self._scales = np.concatenate([part.scales for part in parts])
        self._cover(*(span or self._start()))
        self.tolerance = max(part.tolerance for part in parts)
        self._marginal_tolerance = max(1e-11, self.tolerance)

        errors = np.array([rows["error"] for rows in self._rows])
        poor = errors * (errors > [[part.tolerance] for part in parts])
        self._doubt = self._edges + poor.sum(axis=0)
        rounding = math.ulp(1) * (self._weight @ self._sizes)
        self.error = float(self._matter @ (errors.sum(axis=0) + self._edges) + rounding)
        if depth == _DEPTH and self._matter @ self._edges > 1e-9:
            raise TooLargeError(
                "the total rate's prior is too vague to integrate over with so few failures.",
                remedy="Sample the model with fit(), or give the total a larger shape.",
            )
        centred = self._means - self.mean
        self.cov, at = (centred.T * self._weight) @ centred, 0
        for rows in self._rows:
            own = slice(at, at := at + rows["mean"].shape[1])
            spread = rows["cov"] * rows["mean"][:, None] * rows["mean"][..., None]
            self.cov[own, own] += np.tensordot(self._weight, spread, 1)

    def expect(self, powers: Sequence[int], exposures: Sequence[Fraction]) -> Any:
        """``E Π θ ** power * exp(-θ * exposure)``, as a ball at the working precision."""
        power = dict(zip(self.names, powers, strict=True))
        exposure = dict(zip(self.names, exposures, strict=True))
        own = {p: ([power[n] for n in p.names], [exposure[n] for n in p.names]) for p in self.parts}
        if working_bits() > DOUBLE_BITS:
            try:
                value = self.average(lambda given: expect_over(given, exposure, power), widen=False)
                if self.method == "closed form" or settled(value, -math.log2(4 * self.tolerance)):
                    return value
            except ArithmeticError:
                pass
            parts = [type(p)(p.block.tilted(*own[p]), p.tie, p.limit) for p in self.parts]
            far = SharesMixture(self.block, parts)  # the mass of this integrand is elsewhere
            return arb(float(far.log_integral - self.log_integral)).exp()
        logs, doubt = self._log_weight, self._doubt
        for part in self.parts:
            if any(own[part][0]) or any(own[part][1]):
                log, error = part.expect(self.v, *own[part])
                logs, doubt = logs + log, doubt + error
        sizes = np.exp(logs - logs.max())
        return arb(sizes.sum(), sizes @ doubt) * arb(logs.max()).exp()

    def average(self, function: Callable[[dict[str, Any]], Any], *, widen: bool = True) -> Any:
        """The mean over the nodes of what `function` makes of each rate's block, as a ball."""
        given = [_Given(part.names, partial(part.balls, self.v)) for part in self.parts]
        weights = np.array([arb(weight) for weight in self._weight.tolist()])
        terms = weights * function({name: each for each in given for name in each.names})
        total = terms.sum()
        doubt = (terms * self._doubt).sum().abs_upper()
        if not doubt > 2 * total.rad() + self.tolerance * abs(total):
            return total / weights.sum()
        if not (widen and self._wider):
            raise ArithmeticError("this lies too far into the posterior's tail: use fit().")
        return self._wider.average(function)

    def marginal(self, name: str) -> Marginal:
        """One rate's distribution."""
        i = self.names.index(name)
        k = next(k for k, part in enumerate(self.parts) if name in part.names)
        if not isinstance(self.parts[k], TiltedMixture):
            return (self._wider or self).alone(k).marginal(name)
        centre = self.mean[i]
        width = min(1, math.sqrt(self.cov[i, i]) / centre)
        log_density = partial(self.log_density, k, self.parts[k].names.index(name), centre)
        bulk = Bulk(partial(log_density, widen=False), [], _LEAST_TAIL)
        modes = self.parts[k].block.modes(name)
        return Marginal(log_density, centre, width, modes, self._marginal_tolerance, bulk)

    def log_density(
        self, k: int, i: int, centre: float, u: NDArray, *, widen: bool = True
    ) -> NDArray:
        """That of ``u = log(θ / centre)``, for rate `i` of part `k`."""
        part: Any = self.parts[k]
        logs = part.log_densities(i, self.v, self._log_weight, centre, u)
        sizes = np.exp(logs - (top := logs.max(axis=1))[:, None])
        result = top + np.log(total := sizes.sum(axis=1))
        far = sizes @ self._doubt > self._marginal_tolerance * total
        if widen and far.any() and self._wider:
            result[far] = self._wider.log_density(k, i, centre, u[far])
        return result

    def alone(self, k: int) -> Grid:
        """A grid for part `k`, with the others integrated out of the tie."""
        if k not in self._alone:
            part = self.parts[k]
            others = [other.block for other in self.parts if other is not part]
            log_weight = self._log_prior + sum(
                rows["log"] for rows in self._rows[:k] + self._rows[k + 1 :]
            )
            tie = replace(
                self._tie,
                rest=exponentials(part.names, log_weight - log_weight.max(), self.v),
                order=sum(other.order(self._tie.scales) for other in others),
                exposure=max((other.exposure(self._tie) for other in others), default=0),
            )
            self._alone[k] = Grid(replace(part.block, ties=(tie,)), part.limit)
        return self._alone[k]

    def sampler(self, max_terms: int) -> Callable[[int, np.random.Generator], NDArray]:
        """Draws a node, and then each part."""
        parts = [Draws(p, rows, max_terms) for p, rows in zip(self.parts, self._rows, strict=True)]
        return partial(draw, self._weight, parts)

    @cached_property
    def _alone(self) -> dict[int, Grid]:
        return {}

    @cached_property
    def _wider(self) -> "SharesMixture | None":
        """The same on more nodes, for what has its mass in a tail."""
        if 2 * self._depth > _DEEPEST[self.method]:
            return None
        return SharesMixture(self.block, self.parts, self._span, 2 * self._depth)

    def _start(self) -> tuple[int, int]:
        """Around a node that is below the peak, or not far above."""
        total = sum(part.rows(np.zeros(1))["mean"][0] @ part.scales for part in self.parts)
        middle = round(math.log(self._tie.power / total) / self._step)
        return middle - 16, middle + 16

    def _cover(self, low: int, high: int) -> None:
        """Add nodes at the ends and improve the rows, until neither matters."""
        least, most = math.exp(-self._depth), int(_FARTHEST / self._step)
        while True:
            self._weigh(low, high)
            poor = []
            for part, rows in zip(self.parts, self._rows, strict=True):
                harm = self._matter * rows["error"] * (rows["error"] > part.tolerance)
                if count := (harm > part.tolerance * least * math.exp(_DEPTH - 6)).sum():
                    poor.append((part, self.v[np.argsort(-harm)[:count]]))
            for part, v in poor:
                part.improve(v)
            if poor:
                continue
            logs = np.log(self._matter + 1e-320)
            excess = (logs + np.log(self._edges + 1e-320))[[0, -1]] + self._depth
            falls = logs[[1, -2]] - logs[[0, -1]] + [self._step * (self._edges[0] < 1), 0]
            more = np.clip(excess / np.maximum(falls, 1e-9), 4, len(logs)) * (excess > 0)
            wider = max(low - math.ceil(more[0]), -most), min(high + math.ceil(more[1]), most)
            if wider == (low, high):
                break
            low, high = wider
        kept = np.flatnonzero(self._matter > least * self._step / 100)
        self._weigh(max(low + kept[0] - 1, low), min(low + kept[-1] + 1, high))

    def _weigh(self, low: int, high: int) -> None:
        """Set the nodes, their weights, and how much each matters to the moments."""
        c, step = self._tie.power, self._step
        self._span, x = (low, high), step * np.arange(low, high + 1)
        self.v, self._log_prior = np.exp(x), c * x + math.log(step) - math.lgamma(c)
        self._log_prior[0] -= math.log(-math.expm1(-c * step))  # it stands for all below it too
        self._rows = [part.rows(self.v) for part in self.parts]
        logs = np.array([self._log_prior, *(rows["log"] for rows in self._rows)])
        total = logsumexp(joint := logs.sum(axis=0))
        self.log_integral = Fraction(total) + sum(part.offset for part in self.parts)
        self._log_weight, self._sizes = joint - total, abs(logs).sum(axis=0) + abs(c * x) + 16
        self._weight = np.exp(self._log_weight)
        self._weight /= self._weight.sum()

        self._means = np.hstack([rows["mean"] for rows in self._rows])
        self.mean = self._weight @ self._means
        means = self._means / self.mean
        variances = np.hstack([rows["cov"].diagonal(0, 1, 2) for rows in self._rows]) * means**2
        squares = (means - 1) ** 2 + variances
        self._matter = self._weight * (1 + (squares / (self._weight @ squares)).max(axis=1))
        self._edges = np.zeros(len(x))
        self._edges[0] = min(1e3 * self.v[0] * (self._means[0] @ self._scales), 1)
        self._edges[-1] = 1 + 1 / max(joint[-2] - joint[-1], 1e-4)
