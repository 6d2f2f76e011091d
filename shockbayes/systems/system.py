"""A structure together with the shocks that destroy its components."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from shockbayes import parameters
from shockbayes.errors import InputError, raise_errors, unknown
from shockbayes.systems import cases, common_cause, sets, simulation
from shockbayes.systems.diagram import FALSE, TRUE, at_least, workspace
from shockbayes.systems.picture import picture
from shockbayes.systems.structure import Structure, as_names, series
from shockbayes.systems.wiring import Wiring

MAX_NODES = 4_000_000
MAX_SETS = 100_000


class System:
    """A monotone system whose components are destroyed by independent shocks.

    Every component has a shock of its own, with the component's name, and dies at the first shock
    that hits it. A system is immutable, hashable and picklable.

    Parameters
    ----------
    structure : structure or str
        From `series`, `parallel`, `k_of_n`, `from_paths` or `from_cuts`; or a lone component.
    shocks : mapping, optional
        Each common shock's name, and the components it destroys. They may overlap.
    shared_rates : mapping, optional
        A name for each group of shocks that have one rate, and its members.
    max_nodes : int
        The largest decision diagram to build.

    See Also
    --------
    read_system, read_open_psa : A system from a file.
    Hazards : When its shocks arrive.

    Examples
    --------
    >>> import shockbayes as sb
    >>> system = sb.System(
    ...     sb.k_of_n(2, "A", "B", "C"),
    ...     shocks={"flood": ["A", "B"]},
    ...     shared_rates={"pump": ["A", "B", "C"]},
    ... )
    >>> system.rate_names
    ('pump', 'flood')
    >>> round(system.reliability(1000, {"pump": 1e-4, "flood": 1e-5}), 4)
    0.9649
    """

    def __init__(
        self,
        structure: Structure | str,
        shocks: Mapping[str, Iterable[str]] | None = None,
        shared_rates: Mapping[str, Iterable[str]] | None = None,
        *,
        max_nodes: int = MAX_NODES,
    ) -> None:
        whole = structure if isinstance(structure, Structure) else series(structure)
        self._wiring = Wiring(whole, shocks, shared_rates, max_nodes)

    @property
    def structure(self) -> Structure:
        """Which components must work."""
        return self._wiring.structure

    @property
    def components(self) -> tuple[str, ...]:
        """Component names, in order of first appearance in the structure."""
        return self._wiring.components

    @property
    def shocks(self) -> Mapping[str, frozenset[str]]:
        """Every shock, own shocks first, and the components it destroys."""
        return MappingProxyType(self._wiring.shocks)

    @property
    def rate_names(self) -> tuple[str, ...]:
        """The shocks, with those that share a rate replaced by their group."""
        return self._wiring.rate_names

    def reliability(self, t: ArrayLike, rates: Any, *, weibull_shape: Any = None) -> Any:
        """The probability that the system still works at time `t`.

        Parameters
        ----------
        t : float or sequence of float
        rates : mapping, DataArray, Hazards or fit
            By rate name, over ``rate_name``, or what `fit` returned. For a pair, they may be the
            four rates of `models.freund`. A fit of a larger system serves for a part of it.
        weibull_shape : float, mapping or DataArray, optional
            Makes a shock's cumulative hazard ``(rate * t) ** shape``. A fit brings its own.

        Returns
        -------
        DataArray, float or ndarray
            Labelled if `rates` is, with a last dimension ``time`` if `t` is a sequence.
        """
        return self._state(TRUE, "reliability", t, rates, weibull_shape)

    def unreliability(self, t: ArrayLike, rates: Any, *, weibull_shape: Any = None) -> Any:
        """The probability of failure by time `t`, to full precision however small it is.

        The arguments are those of `reliability`.
        """
        return self._state(FALSE, "unreliability", t, rates, weibull_shape)

    def failure_probability(self, occurred: Any) -> Any:
        """The probability that the system is down, from that of each shock having occurred.

        `occurred` is a mapping by shock, or a DataArray over ``shock``.
        """
        given = cases.from_chances(self._wiring, occurred, "occurred")
        return given.given.wrap(given.probability(self._wiring, FALSE), "failure_probability")

    def with_common_cause(
        self,
        group: str,
        members: Iterable[str],
        *,
        model: Literal["alpha", "beta"] = "alpha",
        max_shocks: int = common_cause.MAX_SHOCKS,
    ) -> "System":
        """A copy of the system in which like components can fail together.

        Parameters
        ----------
        group : str
            Names the rates: ``"pump 2 of 3"`` is the rate at which one given pair fails, and
            ``"pump 1 of 3"`` replaces the members' own rates.
        members : list of str
        model : {"alpha", "beta"}
            "alpha" adds a shock for every subset, with one rate for each size of subset. "beta"
            adds only the shock that hits all members.
        max_shocks : int
            The most shocks to add.

        Examples
        --------
        >>> import shockbayes as sb
        >>> pumps = sb.System(sb.k_of_n(2, "A", "B", "C")).with_common_cause("pump", list("ABC"))
        >>> list(pumps.shocks)
        ['A', 'B', 'C', 'pump A+B', 'pump A+C', 'pump B+C', 'pump all']
        >>> pumps.rate_names
        ('pump 1 of 3', 'pump 2 of 3', 'pump 3 of 3')
        """
        common, shared = common_cause.extended(self._wiring, group, members, model, max_shocks)
        return System(self._wiring.structure, common, shared, max_nodes=self._wiring.max_nodes)

    def alpha_factors(
        self,
        group: str,
        rates: Any,
        *,
        t: float | None = None,
        weibull_shape: Any = None,
        staggered: bool = False,
    ) -> xr.DataArray:
        """The share of a group's failure events that involve exactly k of its n members.

        It is ``C(n, k) rate_k / sum_j C(n, j) rate_j``, the non-staggered convention on rates.

        Parameters
        ----------
        group : str
            As given to `with_common_cause`, or in a fault tree.
        rates, weibull_shape
            As in `reliability`.
        t : float, optional
            Where Weibull shapes differ, cumulative hazards at this time stand for the rates.
        staggered : bool
            Whether to give the factors for which ``rate_k = alpha_k Q / C(n - 1, k - 1)``, with Q
            a member's total rate.

        Returns
        -------
        DataArray
            Over the draws and ``multiplicity``, which is k.
        """
        return common_cause.alpha_factors(self._wiring, group, rates, t, weibull_shape, staggered)

    def greek_letters(
        self, group: str, rates: Any, *, t: float | None = None, weibull_shape: Any = None
    ) -> xr.DataArray:
        """The multiple Greek letters beta, gamma and so on, over ``multiplicity`` from 2.

        Each is the share of a member's failures with k - 1 or more members that have k or more.
        The arguments are those of `alpha_factors`.
        """
        return common_cause.greek_letters(self._wiring, group, rates, t, weibull_shape)

    def beta_factor(
        self, group: str, rates: Any, *, t: float | None = None, weibull_shape: Any = None
    ) -> Any:
        """The share of a member's failure rate that it has in common with any other member.

        This is also the beta of the multiple Greek letter model. The arguments are those of
        `alpha_factors`, and the result is labelled if `rates` is.
        """
        return common_cause.beta_factor(self._wiring, group, rates, t, weibull_shape)

    def minimal_paths(self, *, max_sets: int = MAX_SETS) -> list[frozenset[str]]:
        """The minimal sets of components that keep the system working, smallest first."""
        return sets.minimal_sets(self._wiring.structure, "path", self._wiring.max_nodes, max_sets)

    def minimal_cuts(self, *, max_sets: int = MAX_SETS) -> list[frozenset[str]]:
        """The minimal sets of components whose failure stops the system, smallest first."""
        return sets.minimal_sets(self._wiring.structure, "cut", self._wiring.max_nodes, max_sets)

    def fatal_sets(self, *, max_sets: int = MAX_SETS) -> list[frozenset[str]]:
        """The sets of components that can be dead at the moment the system fails."""
        return sets.fatal_sets(
            self._wiring.structure, self._wiring.shocks.values(), self._wiring.max_nodes, max_sets
        )

    def critical_shocks(self, failed: Iterable[str]) -> frozenset[str]:
        """The shocks that can have been the fatal one when exactly `failed` are dead.

        Empty if `failed` is not a fatal set.
        """
        names = as_names(failed, "failed")
        raise_errors(
            [
                unknown("component", n, self._wiring.hit_by)
                for n in names
                if n not in self._wiring.hit_by
            ]
        )
        dead, works = frozenset(names), self._wiring.structure.works
        if works(dead):
            return frozenset()
        return frozenset(
            s for s, hit in self._wiring.shocks.items() if hit <= dead and works(dead - hit)
        )

    def simulate_autopsy(
        self,
        rates: Any,
        size: int,
        *,
        rng: np.random.Generator | int | None = None,
        censor_at: ArrayLike | None = None,
        weibull_shape: Any = None,
        entry: ArrayLike | None = None,
        inspect_at: ArrayLike | None = None,
        status: str = "failed",
    ) -> pd.DataFrame:
        """Simulate an autopsy table in which every component is inspected.

        Parameters
        ----------
        rates, weibull_shape
            As in `reliability`: one value a rate, or one a record.
        size : int
            The number of records.
        rng : Generator or int, optional
        censor_at : float or sequence of float, optional
            When a system that still works is inspected: one time, or one a record.
        entry : float or sequence of float, optional
            The age at which a system comes under observation, still working.
        inspect_at : sequence of float, optional
            The ages at which all are inspected, so that a failure is known only to an interval.
            Observation ends with the last.
        status : {"failed", "found failed"}
            Whether the parts in such a record are as at the failure, or as at the inspection.
        """
        if status not in (words := ("failed", "found failed")):
            raise InputError(unknown("status", status, words))
        if (ageing := status != "failed") and inspect_at is None:
            raise InputError("a system is found failed at an inspection: give inspect_at=.")
        hazards = self._units(rates, weibull_shape, size)
        ends, entry, schedule = simulation.as_study(size, censor_at, entry, inspect_at)
        lives = simulation.component_lives(self._wiring, hazards, rng, entry, all_alive=False)
        return simulation.autopsy_table(self._wiring, lives, ends, entry, schedule, ageing)

    def simulate_lifetimes(
        self,
        rates: Any,
        size: int,
        *,
        rng: np.random.Generator | int | None = None,
        censor_at: ArrayLike | None = None,
        weibull_shape: Any = None,
        entry: ArrayLike | None = None,
        inspect_at: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Simulate each component's own failure time, a column a component.

        With `censor_at`, a column ``<name>_event`` is 1 for a failure and 0 for a survivor. The
        arguments are those of `simulate_autopsy`, but at `entry` all components are alive.
        """
        hazards = self._units(rates, weibull_shape, size)
        ends, entry, schedule = simulation.as_study(size, censor_at, entry, inspect_at)
        lives = simulation.component_lives(self._wiring, hazards, rng, entry)
        return simulation.lifetime_table(lives, ends, entry, dict.fromkeys(lives, schedule))

    def _state(self, outcome: int, name: str, t: Any, rates: Any, weibull_shape: Any) -> Any:
        time = parameters.times(t)
        given, values = cases.state_probability(self._wiring, outcome, time, rates, weibull_shape)
        return given.wrap(values, name, time)

    def _units(self, rates: Any, weibull_shape: Any, size: int) -> Any:
        hazards = cases.shock_hazards(self._wiring, rates, weibull_shape)
        return simulation.unit_hazards(hazards, size)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and _key(self._wiring) == _key(wiring(other))

    def __hash__(self) -> int:
        return hash(_key(self._wiring))

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"a System is immutable: build a new one to change {name!r}.")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        build = partial(System, max_nodes=self._wiring.max_nodes)
        return build, (self._wiring.structure, self._wiring.common, self._wiring.shared)

    def __repr__(self) -> str:
        extras = {"shocks": self._wiring.common, "shared_rates": self._wiring.shared}
        spelt = [
            f"{key}={groups if len(str(groups)) <= 600 else f'<{len(groups):,} of them>'}"
            for key, groups in extras.items()
            if groups
        ]
        return f"System({', '.join([repr(self._wiring.structure), *spelt])})"

    def _repr_svg_(self) -> str:
        return picture(self._wiring).svg()


def wiring(system: object) -> Wiring:
    """What inner code sees of a user's `System`."""
    return as_system(system)._wiring  # noqa: SLF001


def _key(system: Wiring) -> tuple[Any, ...]:
    return system.structure, tuple(system.shocks.items()), tuple(system.rate_of.values())


def as_system(system: object) -> System:
    """Require a `System`, and say how to get one from its near misses."""
    if isinstance(system, System):
        return system
    remedy = "pass its .system" if hasattr(system, "system") else "build one with System(structure)"
    if isinstance(system, str | PathLike | pd.DataFrame):
        remedy = "check the order of the arguments, or read a system file with read_system"
    raise InputError(f"expected a System, not {type(system).__name__}: {remedy}.")


def same_system(first: System, second: System, *, structure: bool = True) -> bool:
    """Whether the same rates strike the same components; and the `structure` works alike."""
    one, other = wiring(first), wiring(second)
    ours, theirs = (
        Counter((each.rate_of[shock], victims) for shock, victims in each.shocks.items())
        for each in (one, other)
    )
    if ours != theirs or not structure or one.structure == other.structure:
        return ours == theirs
    with workspace(len(one.order), one.max_nodes) as manager:
        alive = {name: manager.var(i) for i, name in enumerate(one.order)}
        return one.gates.fold(alive, at_least) == other.gates.fold(alive, at_least)
