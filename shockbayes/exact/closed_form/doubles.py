"""A large gamma mixture in doubles, with a bound on what its cancellation costs."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from shockbayes.exact.closed_form.terms import Gammas
from shockbayes.numerics.precision import DOUBLE_BITS, as_fraction, precision

_EPSILON = math.ulp(1)
_SLIGHT = 1e-22  # terms below this share of the largest are kept only as a bound


def log_sizes(coefficients: NDArray, axes: Sequence[Gammas]) -> tuple[NDArray, NDArray, Fraction]:
    """Each term's log size less an offset, the size of what was added up for it, and the offset."""
    logs = np.array([math.log(abs(c)) for c in coefficients])
    spread, offset = logs.copy(), Fraction()
    with precision(2 * DOUBLE_BITS):
        for axis in axes:
            integrals = [integral.log() for integral in axis.integrals()]
            offset += as_fraction(middle := integrals[len(integrals) // 2].mid())
            relative = np.array([float(x - middle) for x in integrals])[axis.of_term]
            logs, spread = logs + relative, spread + abs(relative)
    return logs, spread, offset


class MixtureInDoubles:
    """The moments, with their relative `error`, which is infinite if no digit is left."""

    def __init__(self, coefficients: NDArray, axes: Sequence[Gammas]) -> None:
        logs, spread, offset = log_sizes(coefficients, axes)
        with precision(2 * DOUBLE_BITS):
            self.gammas = [(a.shapes().astype(float), a.rates().astype(float)) for a in axes]
        sizes = np.exp(logs - logs.max())
        kept = sizes > _SLIGHT
        signed = np.where(coefficients > 0, sizes, -sizes)[kept]
        total = math.fsum(signed) or _SLIGHT
        self.weights, self.of_term = signed / total, [axis.of_term[kept] for axis in axes]
        self._doubt = abs(self.weights) * _EPSILON * (spread[kept] + 8 * len(axes))
        self._dropped = (~kept).sum() * _SLIGHT / abs(total)
        self.log_integral = offset + Fraction(logs.max()) + Fraction(math.log(abs(total)))

        pairs = list(zip(self.gammas, self.of_term, strict=True))
        means = np.array([(a / b)[at] for (a, b), at in pairs])
        variances = np.array([(a / b / b)[at] for (a, b), at in pairs])
        self.mean = means @ self.weights
        centred = means - self.mean[:, None]
        self.cov = (centred * self.weights) @ centred.T + np.diag(variances @ self.weights)
        errors = [self._doubt.sum() + self._dropped]
        for (a, b), mean, square in zip(self.gammas, means, centred**2 + variances, strict=True):
            for values, most in [(mean, (a / b).max()), (square, (a * (a + 1) / b / b).max())]:
                errors.append(
                    (self._doubt @ values + self._dropped * most) / abs(self.weights @ values)
                )
        self.error = float(errors[0] + max(errors[1:])) if errors[0] < 0.1 else math.inf

    def expect(self, powers: Sequence[int], exposures: Sequence[Fraction]) -> Any:
        """``E Π θ ** power * exp(-θ * exposure)``, as a ball."""
        if self.error == math.inf:
            return arb(0, 1e300)
        values, top, steepest = np.ones(len(self.weights)), 0.0, 0.0
        for (a, b), at, k, z in zip(self.gammas, self.of_term, powers, exposures, strict=True):
            logs = sum(np.log((a + i) / (b + float(z))) for i in range(k)) - a * np.log1p(
                float(z) / b
            )
            values *= np.exp(logs - logs.max())[at]
            top, steepest = top + logs.max(), steepest + abs(logs[at]).max()
        value = self.weights @ values
        rounding = (abs(self.weights) @ values) * _EPSILON * (4 * steepest + 32)
        radius = self._doubt @ values + self._doubt.sum() * abs(value) + self._dropped + rounding
        return arb(value, radius + 1e-300) * arb(top).exp()
