"""What a check returns."""

import html
from dataclasses import dataclass

import pandas as pd

ROWS_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """A verdict, its reason in a sentence, and the figures behind it."""

    verdict: str
    reason: str
    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"{self._heading()}: {self.reason}\n{self._shown().to_string()}"

    def _repr_html_(self) -> str:
        reason = html.escape(self.reason)
        return f"<p><b>{self._heading()}</b>: {reason}</p>{self._shown().to_html()}"

    def _heading(self) -> str:
        return self.verdict

    def _shown(self) -> pd.DataFrame:
        return self.table
