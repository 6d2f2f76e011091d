"""Who has seen what: the experts' blocks of observations, and the exposures that they allow."""

import logging
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import linprog

from shockbayes import parameters
from shockbayes.errors import InputError, check_names, listing, raise_errors, unknown
from shockbayes.systems.structure import as_name, as_names

_log = logging.getLogger("shockbayes")

_TOLERANCE = 1e-8  # relative to the largest exposure
_REMEDY = "Ask again, or use a model that allows for error: conjugate or noisy_lifetimes."


class Panel:
    """The experts, and the sources that they share.

    Their background is pictured as observations of whole systems, split into blocks that do not
    overlap. An expert has seen all of a block or none of it.

    Parameters
    ----------
    blocks : mapping
        Each block's name, and how many observations it is worth.
    sees : mapping
        Each expert's name, and the blocks that the expert has seen.

    See Also
    --------
    experts.exposures : Each expert's experience, from their answers.
    models.experts.overlap : A model that uses the panel.

    References
    ----------
    J. Gåsemyr and B. Natvig (1992), Expert opinions in Bayesian estimation of system reliability in
    a shock model: the MTP2 connection, equation (2.12).

    Examples
    --------
    >>> panel = Panel(
    ...     {"handbook": 2, "plant": 3, "vendor": 4},
    ...     {"operator": ["handbook", "plant"], "supplier": ["handbook", "vendor"]},
    ... )
    >>> panel.total_exposure(pd.DataFrame({"A": {"operator": 11, "supplier": 15}})).round(2).item()
    21.34
    """

    def __init__(self, blocks: Mapping[str, float], sees: Mapping[str, Iterable[str]]) -> None:
        if not all(isinstance(given, Mapping) and given for given in (blocks, sees)):
            raise InputError(
                "a panel needs blocks by name and experts by name, such as "
                "Panel({'handbook': 5, 'plant': 3}, {'operator': ['handbook', 'plant']})."
            )
        if parameters.numbers(list(blocks.values()), "block sizes", positive=True).ndim != 1:
            raise InputError("a block's size must be one number: how many observations it holds.")
        self._blocks = {as_name(name): size for name, size in blocks.items()}
        self._sees = {as_name(k): as_names(seen, f"sees[{k!r}]") for k, seen in sees.items()}
        errors = []
        for expert, seen in self._sees.items():
            wrong = [name for name in seen if name not in self._blocks]
            errors += [f"{expert!r} sees an {unknown('block', n, self._blocks)}" for n in wrong]
            if not seen:
                errors.append(f"{expert!r} sees no block: list at least one.")
        raise_errors(errors, "panel")
        if unseen := [b for b in self._blocks if not any(b in own for own in self._sees.values())]:
            raise InputError(f"panel: no expert sees {listing(unseen)}: say who does, or drop it.")

    @property
    def blocks(self) -> Mapping[str, float]:
        """Each block's size."""
        return MappingProxyType(self._blocks)

    @property
    def sees(self) -> Mapping[str, tuple[str, ...]]:
        """The blocks that each expert has seen."""
        return MappingProxyType(self._sees)

    @property
    def experts(self) -> tuple[str, ...]:
        """The experts' names."""
        return tuple(self._sees)

    def total_exposure(self, exposures: pd.DataFrame) -> pd.Series:
        """Estimate each shock's exposure over all blocks, counting every block once.

        This is the best linear unbiased predictor of the total, which is exact whenever the
        experts' exposures determine it. It is kept between their largest and their sum, and a
        warning is logged if that changes it.
        """
        if not isinstance(exposures, pd.DataFrame):
            raise InputError("exposures must be a DataFrame of experts by shocks.")
        check_experts(self, exposures.index, "exposures")
        own = parameters.numbers(exposures.loc[list(self.experts)].to_numpy(), "exposures")
        sees, sizes = block_arrays(self)
        seen = sees @ sizes
        weights = np.linalg.pinv((sees * sizes) @ sees.T, 1e-12) @ seen
        linear = sizes.sum() * (weights @ own) / (weights @ seen)
        total = np.clip(linear, own.max(axis=0), own.sum(axis=0))
        for i in np.flatnonzero(~np.isclose(total, linear, rtol=1e-9, atol=0)):
            _log.warning(
                "The total exposure to %r was estimated at %.6g and is clipped to %.6g, %s. The "
                "panel's overlap fits these exposures poorly: check the block sizes.",
                exposures.columns[i],
                linear[i],
                total[i],
                "the largest expert's" if total[i] > linear[i] else "the sum over the experts",
            )
        return pd.Series(total, exposures.columns, name="total_exposure")

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Panel) and self._blocks == other._blocks and self._sees == other._sees
        )

    def __hash__(self) -> int:
        return hash(frozenset(self._sees.items()))

    def __repr__(self) -> str:
        return f"Panel({self._blocks}, {self._sees})"


def as_panel(panel: object) -> Panel:
    """Require a `Panel`."""
    if not isinstance(panel, Panel):
        raise InputError(
            f"panel must be an experts.Panel(blocks, sees), not {type(panel).__name__}: check the "
            f"order of the arguments."
        )
    return panel


def block_arrays(panel: Panel) -> tuple[NDArray, NDArray]:
    """Who sees what, as ``(expert, block)``, and the blocks' sizes."""
    seen = np.array([[block in own for block in panel.blocks] for own in panel.sees.values()])
    return seen, np.array(list(panel.blocks.values()), float)


def observations_seen(panel: Panel) -> dict[str, float]:
    """How many observations each expert has seen."""
    return dict(zip(panel.experts, np.matmul(*block_arrays(panel)).tolist(), strict=True))


def check_experts(panel: Panel, names: Iterable[Any], what: str) -> None:
    """Require each of the panel's experts once, and no other."""
    names = list(names)
    if len(set(names)) < len(names):
        raise InputError(f"{what}: an expert occurs twice among {listing(names)}: keep one.")
    check_names(names, panel.experts, "expert", f"{what} and the panel")


def each_expert(panel: Panel, given: Any, what: str) -> NDArray:
    """One positive number for all experts, or one for each."""
    if isinstance(given, Mapping | pd.Series):
        check_experts(panel, given.keys(), what)
        values = [given[expert] for expert in panel.experts]
    else:
        values = [given] * len(panel.experts)
    if any(np.ndim(value) for value in values):
        raise InputError(f"{what} must be one number, or a mapping of numbers by expert.")
    return parameters.numbers(values, what, positive=True)


def merged_blocks(panel: Panel) -> tuple[NDArray, NDArray]:
    """Who sees what, and the whole sizes, with blocks that the same experts see made one."""
    if odd := [name for name, size in panel.blocks.items() if size != int(size)]:
        raise InputError(
            f"this model counts observations, so give {listing(odd)} a whole number of them."
        )
    seen, sizes = block_arrays(panel)
    seen, block = np.unique(seen, axis=1, return_inverse=True)
    return seen.astype(float), np.bincount(block.ravel(), sizes).astype(int)


class Layout:
    """The equations ``seen @ block_exposures = expert_exposures``, for merged blocks.

    Attributes
    ----------
    rows : list of int
        Experts whose equations are independent, and imply the others'.
    total_is_known : bool
        Whether the equations fix the sum over the blocks.
    """

    def __init__(self, panel: Panel) -> None:
        self.seen, self.sizes = merged_blocks(panel)
        self.rows: list[int] = []
        for row in range(len(self.seen)):
            if np.linalg.matrix_rank(self.seen[[*self.rows, row]]) > len(self.rows):
                self.rows.append(row)
        with_total = np.vstack([self.seen, np.ones(len(self.sizes))])
        self.total_is_known = np.linalg.matrix_rank(with_total) == len(self.rows)

    def inside(self, exposures: pd.DataFrame) -> NDArray:
        """Positive block exposures that give these, as ``(shock, block)``."""
        points, errors = [], []
        for shock, own in exposures.items():
            try:
                points.append(own.max() * self._inside(own / own.max()))
            except InputError as error:
                errors.append(f"{shock!r}: {error} {_REMEDY}")
        raise_errors(errors, "exposures")
        return np.array(points)

    def _inside(self, own: pd.Series) -> NDArray:
        """The solution whose least block exposure is largest."""
        seen, totals, inverse = self.seen, own.to_numpy(), np.linalg.pinv(self.seen, 1e-12)
        if (off := abs(seen @ inverse @ totals - totals) > _TOLERANCE).any():
            raise InputError(
                f"the exposures of {listing(list(own.index[off]))} contradict one another: by the "
                f"panel, the others' determine one of them."
            )
        equations = np.column_stack([seen, seen.sum(axis=1)])[self.rows]
        costs = np.append(np.zeros(len(self.sizes)), -1)
        if (best := linprog(costs, A_eq=equations, b_eq=totals[self.rows])).success:
            point = best.x[:-1] + best.x[-1]
            point += inverse @ (totals - seen @ point)
            if point.min() > _TOLERANCE:
                return point
        raise InputError(
            "no positive exposures of the blocks add up to the experts': one of them reports at "
            "least as much as others who, by the panel, have seen all the same and more."
        )
