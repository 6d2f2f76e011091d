"""`Hazards`: each rate with its family and shape, as a user gives them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import xarray as xr

from shockbayes.errors import InputError
from shockbayes.hazards import fits
from shockbayes.hazards.registry import FamilyLike, mentioned


@dataclass(frozen=True, eq=False)
class Hazards:
    """When shocks arrive. It is accepted wherever rates are.

    Each argument is one value for all rates, a mapping by rate name, a DataArray over
    ``rate_name``, or an array whose last axis follows ``system.rate_names``. In `likelihoods`
    the numbers may be PyTensor variables.

    Parameters
    ----------
    rate
        One over the scale of each shock's time.
    family : {"exponential", "weibull", "lognormal", "loglogistic"}
        With ``z = shape * log(rate * t)``, the last three have ``F = 1 - exp(-exp(z))``, ``Φ(z)``
        and ``1 / (1 + exp(-z))``. A rate that a mapping leaves out is exponential.
    shape : optional
        For the families that have one. Where a mapping leaves a rate out, it is 1.
    fraction : optional
        The share of the units that a shock threatens at all, which multiplies its F. Where a
        mapping leaves a rate out, it is 1.

    See Also
    --------
    System.reliability, likelihoods.autopsy_potential

    Examples
    --------
    >>> import shockbayes as sb
    >>> device = sb.System(sb.series("surge", "wear"))
    >>> hazards = Hazards({"surge": 1 / 450, "wear": 1 / 340}, {"wear": "weibull"}, {"wear": 4.3})
    >>> round(device.reliability(200, hazards), 4)
    0.5789
    """

    rate: Any
    family: FamilyLike = "exponential"
    shape: Any = None
    fraction: Any = None

    def __post_init__(self) -> None:
        shaped = [family for family in mentioned(self.family) if family.has_shape]
        if isinstance(self.rate, Hazards) or fits.posterior_of(self.rate) is not None:
            raise InputError("rate must be the rates alone: for a fit, use Hazards.from_fit.")
        if shaped and self.shape is None:
            raise InputError(f"the family {shaped[0]} needs a shape: give shape=.")
        if not shaped and self.shape is not None:
            raise InputError("exponential shocks have no shape: add family='weibull'.")

    @classmethod
    def from_fit(cls, idata: Any, at: Mapping[str, Any] | None = None) -> Self:
        """The draws of a fit, with their families, shapes and fractions.

        Parameters
        ----------
        idata : fit
            From `fit` or `read_fit`; or a Dataset of its draws, thinned or averaged as you like.
        at : mapping, optional
            For a fit with ``covariates=`` or ``by=``, which is refused without it: a value for each
            of those columns. The group None is a new one of the same fleet. A value outside the
            tested range is logged.

        See Also
        --------
        models.autopsy : Its ``covariates=`` and ``by=``.
        plots.life_stress

        Examples
        --------
        >>> import pandas as pd
        >>> import shockbayes as sb
        >>> part = sb.System("part")
        >>> test = pd.DataFrame({"time": [900, 700, 90, 110], "volts": [10, 10, 20, 20]})
        >>> draws = sb.exact.autopsy(part, test, covariates={"volts": "power"}).rvs(4000, rng=1)
        >>> hazards = Hazards.from_fit(draws, at={"volts": 12})
        >>> round(float(part.reliability(100, hazards).mean()), 1)
        0.8
        """
        if (draws := fits.posterior_of(idata)) is None:
            remedy = "pass its .rvs(4000)" if hasattr(idata, "rvs") else "pass what fit returned"
            raise InputError(f"expected a fit, not {type(idata).__name__}: {remedy}.")
        return cls(**vars(_with_families(draws, fits.rates_at(draws, at))))

    def __repr__(self) -> str:
        def brief(value: Any) -> str:
            if isinstance(value, Mapping):
                return "{" + ", ".join(f"{k!r}: {brief(v)}" for k, v in value.items()) + "}"
            if isinstance(value, xr.DataArray):
                return f"<{', '.join(f'{dim}: {n}' for dim, n in value.sizes.items())}>"
            return repr(value)

        given = (f"{key}={brief(value)}" for key, value in vars(self).items() if value is not None)
        return f"Hazards({', '.join(given)})"


def at_reference(draws: xr.Dataset) -> Hazards:
    """Those of a fit's variable ``rate``, whatever conditions it stands for."""
    return _with_families(draws, fits.variables(draws)[0])


def _with_families(draws: xr.Dataset, rate: xr.DataArray) -> Hazards:
    """These rates, with a fit's families, shapes and fractions."""
    _, shapes, limits = fits.variables(draws)
    names = list(rate.indexes["rate_name"])
    fraction = None if limits is None else fits.by_rate_name(limits, names)
    if not shapes:
        return Hazards(rate, fraction=fraction)
    each = {
        name: (family, column)
        for family, shape in shapes.items()
        for name, column in fits.by_rate_name(shape, names).items()
    }
    if len(shapes) == 1 and len(each) == len(names):
        [(family, shape)] = shapes.items()
        return Hazards(rate, family.name, shape, fraction)
    return Hazards(
        rate,
        {name: family.name for name, (family, _) in each.items()},
        {name: column for name, (_, column) in each.items()},
        fraction,
    )
