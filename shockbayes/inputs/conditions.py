"""The columns that ``covariates=`` and ``by=`` name: under what conditions each record ran."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import (
    InputError,
    Message,
    Option,
    listing,
    raise_errors,
    unknown,
    unknown_names,
)
from shockbayes.hazards.regression import BY, LAWS, LEVELS, as_label, label_key, label_number
from shockbayes.inputs.cells import MISSING, fold, is_figure, to_cell
from shockbayes.inputs.columns import cell_errors, raise_row_errors
from shockbayes.inputs.notices import warn
from shockbayes.inputs.table import STORED, Table, name_of

Covariates = str | Iterable[str] | Mapping[str, str | None] | None
Laws = Mapping[str, str | None]
"""By column. None leaves the choice to what the column holds."""

_OURS = {"time", "status", "failed", "unknown", "count", "entry", "lower", "upper"}

AS_WRITTEN = "as_written"
"""The key in a returned DataFrame's ``attrs`` for how its file spelt numbers such as ``007``."""

_MOST_SPELLINGS = 20_000  # a column with more different numbers is a measurement
_WRITTEN = " (as written)"
_CELSIUS = re.compile(r"celsius|centigrade|(^|[\W_]|deg|temp)c\W*$")


class _Spellings(dict[str, str]):
    """The cell for each number. pandas would copy a plain dict with every operation on a frame."""

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


@dataclass(frozen=True, eq=False)
class Conditions:
    """Row ``i`` of a table ran until ``age[i]``, under the row ``which[i]`` of `distinct`."""

    laws: dict[str, str]
    distinct: pd.DataFrame
    """Numbers, or text for levels and groups."""
    which: NDArray
    age: NDArray
    assumptions: tuple[str, ...] = ()
    """What was assumed in reading these columns, as whole sentences."""

    def repeated(self, count: NDArray) -> Self:
        """With each row so many times."""
        return replace(self, which=self.which.repeat(count), age=self.age.repeat(count))

    def table(self) -> pd.DataFrame:
        """Each row's."""
        return self.distinct.iloc[self.which].reset_index(drop=True)


def as_laws(covariates: Any, by: Any = None) -> dict[str, str | None]:
    """Check the arguments `covariates` and `by`."""
    given = () if covariates is None else covariates
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            "covariates must name columns of the table, as in ['load'] or {'celsius': 'arrhenius'}."
        )
    laws = {name: given[name] if isinstance(given, Mapping) else None for name in names}
    laws = {name: None if law is None else fold(law) for name, law in laws.items()}
    chosen = (law for law in laws.values() if law is not None)
    raise_errors(unknown_names("law", chosen, [*LAWS, LEVELS]), "covariates")
    if not isinstance(by, str | None):
        raise InputError("by must name one column, such as 'plant': to use two, join them in one.")
    if by in laws:
        raise InputError(
            f"{by!r} is both a covariate and the column of ",
            Option("by"),
            ": leave out one of them.",
        )
    return laws | ({} if by is None else {by: BY})


def without(frame: pd.DataFrame, laws: Laws | None, own: Collection[str] = ()) -> pd.DataFrame:
    """A table less the columns of its conditions, which are none of its `own`."""
    if not laws:
        return frame
    _check_columns(laws, list(map(str, frame.columns)), own, name_of(frame))
    return frame.drop(columns=[header for header in frame.columns if str(header) in laws])


def set_aside(table: Table, frame: pd.DataFrame, laws: Laws | None) -> Table:
    """A table that was loaded `without` its conditions, with those at hand for its checks."""
    columns = {
        str(name): column.array for name, column in frame.items() if str(name) in (laws or ())
    }
    return replace(table, set_aside={**table.set_aside, **columns})


def as_written(table: Table, column: str, numbers: NDArray) -> dict[str, str] | NDArray | None:
    """What a column loses when its cells become these numbers, which matters if they are labels.

    That is the spelling of each number such as ``007``; or all the cells, if two such as ``1.1``
    and ``1.10`` are the same number; or None.
    """
    if len(pd.unique(numbers)) > _MOST_SPELLINGS:
        return None
    which, cells = table.distinct(column)
    first = np.unique(which, return_index=True)[1]
    pairs = [
        (as_label(x), str(cell))
        for x, cell in zip(numbers[first], cells, strict=True)
        if np.isfinite(x)
    ]
    if all(label_key(cell) == plain for plain, cell in pairs):
        return None
    if len({label_key(cell) for _, cell in pairs}) > len(dict(pairs)):
        return np.array(list(map(str, cells)), object)[which]
    return _Spellings((plain, cell) for plain, cell in pairs if cell != plain)


def written_column(header: str) -> str:
    """The header under which a returned table keeps the cells of a column of numbers."""
    return header + _WRITTEN


def unused_among(headers: Iterable[str]) -> tuple[str, ...]:
    """The extra columns that are the user's own."""
    return tuple(header for header in headers if not header.endswith(_WRITTEN))


def named_in(table: Table, covariates: Any, own: Collection[str]) -> list[str]:
    """Check a reader's argument `covariates`."""
    _check_columns(names := list(as_laws(covariates)), list(table.columns), own, table.source)
    return names


def _check_columns(
    names: Collection[str], headers: list[str], own: Collection[str], source: str
) -> None:
    """Require that each is there once, and is not part of what was observed."""
    errors = [unknown("column", name, headers) for name in names if name not in headers]
    if twice := [name for name in names if headers.count(name) > 1]:
        errors.append(f"two columns are called {listing(twice)}: rename one.")
    if ours := [name for name in names if fold(name) in _OURS or name in own]:
        errors.append(
            Message(
                f"{listing(ours)} is part of the records themselves, and cannot be a covariate or "
                f"the column of ",
                Option("by"),
                ": if it means something else, rename it.",
            )
        )
    raise_errors(errors, source)


def read_conditions(
    frame: pd.DataFrame, laws: Laws | None, rows: NDArray, age: NDArray
) -> Conditions | None:
    """Those of the records at these positions in a table, which ran until `age`."""
    if not laws:
        return None
    given = frame.iloc[rows].rename(columns=str)
    table = Table({name: given[name].array for name in laws}, given.index.tolist(), name_of(frame))
    settled = {name: law or _default_law(table, given[name]) for name, law in laws.items()}
    columns, errors, assumed = dict[str, Any](), [], list[str]()
    is_stored = bool(frame.attrs.get(STORED))
    for name, law in settled.items():
        which, cells = table.distinct(name)
        # "NA" is a blank among numbers, and may well be a name among names.
        is_name = law not in LAWS and (is_stored or not _are_numbers(cells))
        missing = [fold(cell) in MISSING and not (is_name and fold(cell) == "na") for cell in cells]
        blank = np.array(missing, bool)[which]
        errors += cell_errors(table, name, ~blank, "fill it in, or delete the row.")
        if law in LAWS:
            _refuse_other_degrees(name, law)
            columns[name] = x = table.numbers(name)
            good = blank | (np.isfinite(x) & (x > LAWS[law].above))
            errors += cell_errors(table, name, good, LAWS[law].need)
        else:
            columns[name] = np.array(list(map(str, cells)), object)[which]
    raise_row_errors(table, set(errors))
    for name, law in settled.items():
        if law == "arrhenius":
            assumed.append(f"The temperatures under {name!r} are taken to be in °C.")
            if not is_stored:
                _ask_about_kelvin(name, np.unique(columns[name]))
        elif law not in LAWS and not is_stored:
            labels = _written_labels(given, frame.attrs, name, columns[name])
            columns[name] = _one_spelling_each(name, labels, assumed)
    each = pd.DataFrame(columns)
    which = each.groupby(list(laws)).ngroup().to_numpy()
    distinct = each.iloc[np.unique(which, return_index=True)[1]].reset_index(drop=True)
    return Conditions(settled, distinct, which, age, tuple(assumed))


def _are_numbers(cells: Collection[Any]) -> bool:
    filled = [cell for cell in cells if fold(cell) not in MISSING]
    return bool(filled) and all(map(is_figure, filled))


def _written_labels(
    frame: pd.DataFrame, attrs: Mapping[Any, Any], name: str, labels: NDArray
) -> NDArray:
    """Labels that a reader has turned into numbers, as the file had them."""
    if written_column(name) in frame:
        cells = map(str, frame[written_column(name)])
        # The user may have changed a number since, or added rows.
        pairs = zip(cells, labels.tolist(), strict=True)
        return np.array(
            [cell if label_number(cell) == label_number(x) else x for cell, x in pairs], object
        )
    if spellings := attrs.get(AS_WRITTEN, {}).get(name):
        return np.array([spellings.get(label, label) for label in labels.tolist()], object)
    return labels


def _one_spelling_each(name: str, labels: NDArray, assumed: list[str]) -> NDArray:
    """Give labels that differ only as typing does their commonest spelling, and say so."""
    which, distinct = pd.factorize(labels)
    alike: dict[str, list[str]] = {}
    for at in np.argsort(-np.bincount(which), kind="stable"):
        alike.setdefault(label_key(distinct[at]), []).append(distinct[at])
    for spellings in alike.values():
        visible = dict.fromkeys(unicodedata.normalize("NFC", label) for label in spellings)
        if len(visible) > 1 and not is_figure(spellings[0]):
            said = f"{listing(visible)} under {name!r} are taken as one label."
            assumed.append(f"The spellings {said}")
            warn("the table", f"the spellings {said} If they are not, rename one.")
    if "NA" in alike.get("na", ()):
        assumed.append(f"'NA' under {name!r} is taken as a label, and not as a missing value.")
    return np.array([alike[label_key(label)][0] for label in distinct], object)[which]


def _ask_about_kelvin(name: str, temperatures: NDArray) -> None:
    """Tests are run at round °C, and seldom all above 273 °C. A header may settle it."""
    if not len(temperatures) or _CELSIUS.search(fold(name)):
        return
    lowest, highest = temperatures[0], temperatures[-1]
    are_round_celsius = (
        len(temperatures) > 1
        and lowest > 200
        and any(
            np.allclose(steps := (temperatures - zero) / 5, np.round(steps), rtol=0, atol=0.011)
            for zero in (273, 273.15)
        )
    )
    doubt = (
        f"{name!r} runs from {lowest:g} to {highest:g}, which looks like kelvin, but the Arrhenius "
        f"law takes °C. If it is in kelvin, subtract 273.15. If it is in °C, say so in its header, "
        f"as in 'celsius' or 'temp (°C)'."
    )
    if are_round_celsius:
        raise InputError(f"the table: {doubt}")
    if 273 <= lowest <= 500 or (230 <= lowest < 273 and highest > 320):
        warn("the table", f"{doubt} It is taken as °C.")


def _default_law(table: Table, column: pd.Series) -> str:
    """A slip among numbers must not turn them into levels."""
    if column.dtype.kind == "b" or isinstance(column.dtype, pd.CategoricalDtype):
        return LEVELS
    cells = [cell for cell in map(to_cell, table.values(str(column.name))) if cell]
    return "linear" if 2 * sum(map(is_figure, cells)) >= len(cells) else LEVELS


def _refuse_other_degrees(name: str, law: str) -> None:
    if law == "arrhenius" and re.search(r"kelvin|fahrenheit|(^|[\W_]|deg)[kf]\W*$", fold(name)):
        raise InputError(
            f"the Arrhenius law takes °C, and {name!r} seems to be in other degrees: convert it, "
            f"and give it a name such as 'celsius'."
        )
