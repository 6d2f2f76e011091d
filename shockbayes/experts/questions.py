"""Which survival probabilities to ask the experts for."""

from collections.abc import Iterable, Sequence
from io import BytesIO
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shockbayes import parameters
from shockbayes.errors import InputError
from shockbayes.experts.panel import Panel
from shockbayes.inputs.writing import write_files
from shockbayes.systems.structure import as_names
from shockbayes.systems.system import System, as_system, wiring

COLUMNS = ("expert", "time", "components", "probability")

FORMULA_STARTS = tuple("=+-@")
"""A spreadsheet would run a cell that starts so, unless an apostrophe comes first."""


def questions(
    system: System,
    times: ArrayLike | None = None,
    experts: Panel | Iterable[str] | None = None,
    *,
    path: str | PathLike[str] | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """The survival probabilities that determine an expert's exposures, as a blank answer sheet.

    One question is whether all components survive. For each rate, another is whether those that
    its shock spares do, whatever becomes of the rest.

    Parameters
    ----------
    system : System
    times : float or sequence of float, optional
        The times to ask about. One is enough. By default the column is left blank.
    experts : Panel or list of str, optional
        Who is asked. By default the column is left blank.
    path : path, optional
        A CSV file to write the sheet to.
    overwrite : bool
        Whether to replace a file that is there, with any answers in it.

    Returns
    -------
    DataFrame
        With ``expert``, ``time``, ``components``, a blank ``probability``, and the ``question`` in
        words. Once filled in, it is what `exposures` reads.

    See Also
    --------
    experts.exposures : Reads the answers.

    References
    ----------
    B. Natvig (1992), Using expert opinions in Bayesian estimation of system reliability, equation
    (2.6).

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"), shocks={"flood": ["A", "B"]})
    >>> questions(pair)["components"].tolist()
    ['A;B', 'B', 'A']
    """
    asked = [[c for c in system.components if c in group] for group in question_sets(system)]
    if isinstance(experts, Panel):
        experts = experts.experts
    names = [""] if experts is None else as_names(experts, "experts")
    at = [np.nan] if times is None else parameters.numbers(times, "times", positive=True).ravel()
    if not (len(names) and len(at)):
        raise InputError("times and experts cannot be empty: leave one out for a blank column.")
    rows = [
        (expert, time, ";".join(group), np.nan, f"What is the chance that {event(group, time)}?")
        for expert in names
        for time in dict.fromkeys(at)
        for group in asked
    ]
    sheet = pd.DataFrame(rows, columns=[*COLUMNS, "question"])
    if path is not None:
        _write(sheet, Path(path), overwrite)
    return sheet


def leading_shocks(system: System) -> list[str]:
    """Each rate's shock with the fewest victims. They come in order of that number."""
    first: dict[frozenset[str], str] = {}
    for shock, victims in as_system(system).shocks.items():
        if first.setdefault(victims, shock) != shock:
            raise InputError(
                f"the shocks {first[victims]!r} and {shock!r} destroy the same components, so no "
                f"survival probability can tell them apart: make them one shock."
            )
    leading: dict[int, str] = {}
    for shock in sorted(system.shocks, key=lambda name: len(system.shocks[name])):
        leading.setdefault(wiring(system).rate_index[shock], shock)
    return list(leading.values())


def question_sets(system: System) -> list[frozenset[str]]:
    """All components, and then those that each leading shock spares, if it spares any."""
    everything = frozenset(as_system(system).components)
    spared = (everything - system.shocks[shock] for shock in leading_shocks(system))
    return [everything, *filter(None, spared)]


def event(components: Sequence[str], time: float) -> str:
    """That these components outlive a time, in words."""
    verb = {1: "still works", 2: "both still work"}.get(len(components), "all still work")
    return (
        f"{joined(components)} {verb} at {'that time' if np.isnan(time) else f'time {time:.10g}'}"
    )


def joined(words: Iterable[object]) -> str:
    """Such as ``A, B and C``."""
    *most, last = map(str, words)
    return f"{', '.join(most)} and {last}" if most else last


def _write(sheet: pd.DataFrame, path: Path, overwrite: bool) -> None:
    if path.suffix.casefold() != ".csv":
        raise InputError(f"{path}: the sheet is written as CSV: give a name that ends in .csv.")
    inert = sheet.map(lambda v: f"'{v}" if str(v).startswith(FORMULA_STARTS) else v)
    # Without the byte-order mark, Excel takes the text for a Windows code page.
    inert.to_csv(content := BytesIO(), index=False, float_format="%.15g", encoding="utf-8-sig")
    if not overwrite and path.exists():
        raise InputError(
            f"{path}: exists, and may hold answers: choose another name, or pass overwrite=True."
        )
    write_files({path: content.getvalue()})
