"""What every kind of data offers to the models, the exact posteriors and the checks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.program import Pieces
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.family import Family, all_powers


@dataclass(frozen=True, eq=False)
class Evidence:
    """Checked data, as a likelihood in terms of the rates `rate_names`.

    Its `pieces` are all that a kind of data has to supply. The kernels run them, and the closed
    form reads its terms from them.
    """

    rate_names: tuple[str, ...]
    pieces: Pieces
    first_arrivals: bool
    """Whether every circuit is from `first_arrival`."""

    def __len__(self) -> int:
        return self.pieces.records

    @property
    def ages(self) -> NDArray:
        """How long each record was observed, if at all."""
        return self.pieces.time

    @property
    def constant_rates(self) -> set[str]:
        """The rates for which this likelihood holds only if their shocks are exponential."""
        return set()

    @property
    def most_events(self) -> float:
        """A high guess at how many shocks have occurred in all."""
        struck = [len({node[0] for node in circuit.nodes}) for circuit in self.pieces.circuits]
        return float(np.array(struck, float)[self.pieces.which] @ self.pieces.repeats)

    def proves(self, name: str) -> bool:
        """Whether these data are impossible if that rate is zero."""
        absent = self.rate_names.index(name)
        for which in np.unique(self.pieces.which):
            value = [False, True]
            for rate, later, earlier, fatal in self.pieces.circuits[which].nodes:
                value.append(value[later] or (rate != absent and (value[earlier] or value[fatal])))
            if not value[-1]:
                return True
        return False

    @cached_property
    def program(self) -> NDArray:
        """The kernel's array for one value a record."""
        return self.pieces.program(len(self.rate_names))

    @cached_property
    def piece_program(self) -> NDArray:
        """The kernel's array for one value a piece, each with parameters of its own."""
        apart = replace(self.pieces, record=np.arange(len(self.pieces.record)))
        return apart.program(len(self.rate_names))

    @cached_property
    def cells(self) -> NDArray:
        """What `evaluate_families` needs of each piece."""
        pieces = self.pieces
        return np.column_stack([pieces.record, np.log(pieces.time), 0 * pieces.time])

    def summed_program(self, *, exponential: bool) -> NDArray:
        """The kernel's array for the total, where all records have the same rates."""
        rates, linear = len(self.rate_names), self.first_arrivals
        return self.pieces.summed(rates, exponential=exponential, first_arrivals=linear)

    def pointwise(self, log_rate: NDArray, shape: NDArray, families: Sequence[Family]) -> NDArray:
        """Each record's log-likelihood at one point, given as `kernel.evaluate` takes it."""
        from shockbayes.circuits.kernel import evaluate  # numba is slow to import

        if all_powers(families):
            return evaluate(log_rate, shape, np.empty(0), self.program)[0]
        return self.matched(families)(log_rate, shape)

    def matched(self, families: Sequence[Family]) -> Any:
        """`pointwise` for these families, as a function of the point alone."""
        from shockbayes.circuits.matched import evaluate_families
        from shockbayes.hazards.tables import tabulated

        rest = np.empty(0), self.piece_program, self.cells, *tabulated(families)
        return lambda log_rate, shape: evaluate_families(log_rate, shape, *rest)[0]

    def log_likelihood(
        self, log_rate: NDArray, shape: NDArray, families: Sequence[Family]
    ) -> NDArray:
        """The total at each of many points, which are ``(point, rate_name)``."""
        if all_powers(families):
            from shockbayes.circuits.lanes import Lanes

            plain = not any(family.has_shape for family in families)
            if plain not in self._lanes:
                kind = {"exponential": plain, "first_arrivals": self.first_arrivals}
                self._lanes[plain] = Lanes(self.pieces, len(self.rate_names), **kind)
            return self._lanes[plain](log_rate, shape)
        copies, count = self._copies, len(self._copies) // max(len(self), 1)
        totals, matched = np.zeros(len(log_rate) + count), copies.matched(families)
        for start in range(0, len(log_rate) if count else 0, count or 1):
            at = np.arange(start, start + count).repeat(len(self)) % len(log_rate)
            logs = matched(log_rate[at], shape[at])
            totals[start : start + count] = logs.reshape(count, -1).sum(axis=1)
        return totals[: len(log_rate)]

    @cached_property
    def _copies(self) -> "Evidence":
        """The records several times over, so that one call of the kernel serves several points."""
        pieces, count = self.pieces, 1 + 1000 // (len(self.pieces.time) + 1)
        given = {field.name: getattr(pieces, field.name) for field in fields(pieces)}
        tiled: Any = {n: np.tile(x, count) for n, x in given.items() if isinstance(x, np.ndarray)}
        tiled["record"] = np.add.outer(len(self) * np.arange(count), pieces.record).ravel()
        return Evidence(self.rate_names, replace(pieces, **tiled), False)

    @cached_property
    def _lanes(self) -> dict[bool, Any]:
        return {}


@dataclass(frozen=True, eq=False)
class Records(Evidence, ABC):
    """Evidence that is a table, which `fit` stores and `sample_predictive` draws again."""

    @abstractmethod
    def table(self) -> pd.DataFrame:
        """The records in their standard columns."""

    @abstractmethod
    def simulate(
        self, hazards: HazardDraws, censor_at: NDArray, rng: np.random.Generator
    ) -> pd.DataFrame:
        """A table of this kind, with a record for each draw."""

    @abstractmethod
    def like(self, table: pd.DataFrame) -> "Records":
        """A simulated table of as many records, checked and observed as these were."""
