"""What every kind of checked table offers to the likelihood, the exact posterior and `fit`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.program import Pieces


@dataclass(frozen=True, eq=False)
class Evidence:
    """Checked data, as a likelihood in terms of the rates `rate_names`."""

    rate_names: tuple[str, ...]
    pieces: Pieces
    first_arrivals: bool
    """Whether every circuit is from `first_arrival`."""

    def __len__(self) -> int:
        return self.pieces.records

    @cached_property
    def program(self) -> NDArray:
        """The kernel's array for one value a record."""
        return self.pieces.program(len(self.rate_names))

    def summed_program(self, *, exponential: bool) -> NDArray:
        """The kernel's array for the total, where all records have the same rates."""
        rates, linear = len(self.rate_names), self.first_arrivals
        return self.pieces.summed(rates, exponential=exponential, first_arrivals=linear)

    @property
    def ages(self) -> NDArray:
        """How long each record was observed, if at all."""
        return self.pieces.time


@dataclass(frozen=True, eq=False)
class Records(Evidence, ABC):
    """Evidence that is a table, which `fit` stores and `sample_predictive` draws again."""

    @abstractmethod
    def table(self) -> pd.DataFrame:
        """The records in their standard columns."""

    @abstractmethod
    def simulate(
        self, rate: NDArray, shape: NDArray, censor_at: NDArray, rng: np.random.Generator
    ) -> pd.DataFrame:
        """A table of this kind, from rates and Weibull shapes of ``(record, rate_name)``."""

    @abstractmethod
    def like(self, table: pd.DataFrame) -> "Records":
        """A simulated table of as many records, checked and observed as these were."""
