"""The families from their formulas, in as many digits as it takes."""

import mpmath as mp


def _weibull(z):
    hazard = mp.exp(z)
    return -mp.expm1(-hazard), mp.exp(-hazard), hazard * mp.exp(-hazard)


def _frechet(z):
    survival, chance, density = _weibull(-z)
    return chance, survival, density


CHANCES = {
    "exponential": _weibull,
    "weibull": _weibull,
    "lognormal": lambda z: (mp.ncdf(z), mp.ncdf(-z), mp.npdf(z)),
    "loglogistic": lambda z: (1 / (1 + mp.exp(-z)), 1 / (1 + mp.exp(z)), mp.sech(z / 2) ** 2 / 4),
    "frechet": _frechet,
}


def chances(family, z, fraction=1):
    """F, S and the density of the score."""
    chance, survival, density = CHANCES[family](mp.mpf(z))
    return fraction * chance, (1 - mp.mpf(fraction)) + fraction * survival, fraction * density


def hazard(family, z, fraction=1):
    chance, survival, _ = chances(family, z, fraction)
    return -mp.log1p(-chance) if chance < 0.5 else -mp.log(survival)


def between(family, lower, upper, fraction=1):
    first, second = chances(family, lower), chances(family, upper)
    rise = second[0] - first[0] if first[0] < 0.5 else first[1] - second[1]
    return mp.log1p(fraction * rise / chances(family, upper, fraction)[1])


def with_gradient(function, point):
    """A function's value, and then its derivatives."""
    with mp.workdps(70):
        point, step = [mp.mpf(x) for x in point], mp.mpf(10) ** -25
        value = function(*point)
        moved = ([*point[:i], x - step, *point[i + 1 :]] for i, x in enumerate(point))
        return [float(value), *(float((value - function(*x)) / step) for x in moved)]
