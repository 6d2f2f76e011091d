"""Rows that sum up the others, as spreadsheets have below their records."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes.errors import Message, Option, raise_errors
from shockbayes.inputs.cells import fold, to_cell, to_numbers
from shockbayes.inputs.notices import warn

_TOTAL = r"(sub-? ?|grand )?total[aeis]{0,2}|totaal|sum|summ?[ae]|somm[ae]|gesamt|итого|合计|合計|σ"  # noqa: RUF001
_MEAN = r"mean|average|avg|mtt?[bf]f?|mittelwert|durchschnitt|moyenne|media|promedio"
_Statistic = Callable[[NDArray], Any]
_PLAIN: dict[str, Sequence[_Statistic]] = {
    _TOTAL: [np.sum],
    _MEAN: [np.mean],
    "median": [np.median],
    r"sd|st(andar)?d?\.? ?dev(iation)?|std": [np.std, partial(np.std, ddof=1)],
}
# These are also names and levels of stress, so they count only if the figure fits.
_DOUBTFUL: dict[str, Sequence[_Statistic]] = {
    "min(imum)?": [np.min],
    "max(imum)?": [np.max],
    "count|n": [len],
    "all|overall": [np.sum, np.mean],
}
_WORDS = "|".join(_PLAIN)
_LABEL = re.compile(
    rf"(?:({_WORDS})\b.{{0,40}}|.{{0,40}}\b({_WORDS})|({'|'.join(_DOUBTFUL)}))[.:= ]*"
)
_ANY_WORD = re.compile(rf"\b(?:{_WORDS}|{'|'.join(_DOUBTFUL)})\b")
_NO_DIGITS = str.maketrans("123456789", "0" * 9)
_MOST_LABELS = 200  # checking each takes a pass over the table
_BY_CHANCE = 4  # rows and significant digits so few that times may just happen to add up


def names_a_summary(text: str) -> bool:
    """Whether a name is a word such as "Average"."""
    return bool(re.fullmatch(rf"({_WORDS}|consensus|overall|combined)[.:]?", fold(text)))


def check_summaries(
    ours: Mapping[str, Sequence[Any]],
    others: Iterable[tuple[Sequence[Any], str]],
    rows: Sequence[Any],
    names: Collection[str],
    source: str,
) -> None:
    """Refuse a row whose label and figure both show a summary, and warn of one where either does.

    `others` has each other column's values, and its header unless the user has dismissed it.
    In our own columns, `names` are no labels.
    """
    others, taken = list(others), set(map(fold, names))
    found = [
        (*label, header) for values, header in (*others, (rows, "")) for label in _labels(values)
    ]
    own = (label for values in ours.values() for label in _labels(values))
    found += [(*label, "") for label in own if fold(label[1]) not in taken]
    uses = Counter(text for _, text, *_ in found)
    found = [label for label in found if uses[label[1]] == 1 or re.fullmatch(_WORDS, label[2])]
    if all(at < len(rows) - 1 for at, *_ in found):
        times = [values for name, values in ours.items() if name != "count"]
        _check_last(times, [values for values, _ in others], rows, source)
    if not found:
        return
    figures = [f for values in ours.values() for f in _figures(values)]
    record = np.ones(len(rows), bool)
    record[[at for at, *_ in found]] = False
    last = np.flatnonzero(record).max(initial=-1)
    errors, doubts = {}, dict[int, str]()
    for at, text, word, header in found[-_MOST_LABELS:]:
        kind = next(kind for kind in (*_PLAIN, *_DOUBTFUL) if re.fullmatch(kind, word))
        statistics = (_PLAIN | _DOUBTFUL)[kind]
        fits = any(_fits(column, at, record, statistics) for column in figures)
        said = f"row {rows[at]}: {text!r}"
        if fits and kind in _PLAIN and (uses[text] == 1 or kind == _TOTAL):
            errors[at] = f"{said} sums up other rows, and is no record: delete the row."
        elif header and uses[text] == 1 and (kind == _TOTAL or at > last):
            if fits or kind in _PLAIN:
                doubts[at] = Message(
                    f"{said} is read as a record. If it sums up other rows, delete it; if not, "
                    f"pass ",
                    Option("ignore", [header], "the reader"),
                    ".",
                )
        elif at > last and kind in _PLAIN and fold(rows[at]) == fold(text):
            doubts[at] = f"{said} is read as a record. If it sums up other rows, delete it."
    raise_errors([errors[at] for at in sorted(errors)], source)
    for doubt in doubts.values():
        warn(source, doubt)


def _labels(values: Sequence[Any]) -> list[tuple[int, str, str]]:
    """The position, text and telling word of each cell that reads like a summary's label."""
    if getattr(getattr(values, "dtype", None), "kind", "O") in "iufbmM":
        return []
    values = values if isinstance(values, list) else np.asarray(values, object).tolist()
    if not any(issubclass(kind, str) for kind in set(map(type, values))):
        return []
    texts, words = set(filter(str.__instancecheck__, values)), {}
    shapes = set("\n".join(texts).translate(_NO_DIGITS).casefold().split("\n"))  # few, as a rule
    for text in texts if _ANY_WORD.search("\n".join(shapes)) else ():
        if match := _LABEL.fullmatch(fold(text)):
            words[text] = next(filter(None, match.groups()))
    cells = enumerate(values) if words else ()
    return [(at, v.strip(), words[v]) for at, v in cells if isinstance(v, str) and v in words]


def _figures(values: Sequence[Any]) -> list[NDArray]:
    """A column's numbers under either decimal mark, censored or not."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        return [values.astype(float)]
    bare = [value.rstrip("+ ") if isinstance(value, str) else value for value in values]
    return [to_numbers(bare, mark) for mark in ".,"]


def _fits(column: NDArray, at: int, record: NDArray, statistics: Sequence[_Statistic]) -> bool:
    """Whether a figure is, to rounding, a statistic of all records or of those just above it."""
    if not np.isfinite(figure := column[at]) or figure == 0:
        return False
    start = np.flatnonzero(~record[:at]).max(initial=-1) + 1
    slack = max(0.002 * abs(figure), 0.5 if figure > 10 and figure % 1 == 0 else 0)
    for group in column[record], column[start:at]:
        if len(group := group[np.isfinite(group)]) > 1:
            with np.errstate(all="ignore"):
                values = np.array([statistic(group) for statistic in statistics])
                if (abs(values - figure) <= slack).any() and (group != figure).any():
                    return True
    return False


def _check_last(
    ours: Iterable[Sequence[Any]], others: list[Sequence[Any]], rows: Sequence[Any], source: str
) -> None:
    """A total may have no label. It is the last row, and often blank where others are filled."""
    if len(rows) < 3:
        return
    unnamed = any(to_cell(v[-1]) == "" != to_cell(v[-2]) and to_cell(v[0]) != "" for v in others)
    by_chance = _BY_CHANCE if others else _BY_CHANCE + 2  # another column may hold a label
    for values in ours:
        if not any(end[-1] > end[0] for end in _figures(values[-2:])):
            continue
        for column in _figures(values):
            with np.errstate(all="ignore"):
                total = np.nansum(above := column[:-1])
                fits = abs(total - column[-1]) <= 1e-9 * total < np.inf
            digits = len(f"{total:.6e}".partition("e")[0].rstrip("0").replace(".", ""))
            unlikely = unnamed or (len(above) > 2 and len(above) + digits > by_chance)
            if fits and unlikely and len(set(above[above > 0])) > 1:
                return warn(
                    source,
                    f"row {rows[-1]} is read as a record, but its {column[-1]:g} is the sum of "
                    f"the rows above. If it is their total, delete it; if not, move it up.",
                )
