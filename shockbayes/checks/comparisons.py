"""What is compared between the real table and the simulated ones.

A table does not show its whole design: when a failed unit would have been withdrawn, or when a
survivor was inspected. So each comparison sets what happened in a table against what the pooled
simulations expect *of that table's own units at risk*. Its mean is then zero under any design, and
the simulated design only has to give its spread.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes.checks.ages import RIDGE, STEPS, failures_by_age, level_trends, proportions
from shockbayes.checks.batches import Batch
from shockbayes.evidence.comparisons import Comparison, compare_counts, standardised
from shockbayes.evidence.records import Lives

_MOST_SHOWN, _FEW_LEVELS = 12, 4
_CELLS, _WIDTHS = 10, 16
_FEWEST_FAILURES, _MOST_DONORS = 3, 2000
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth")


def of_lives(batch: Batch, lives: Lives, rng: np.random.Generator) -> Iterator[Comparison]:
    """All comparisons of one table of records."""
    tables, records = int(lives.table.max()) + 1, batch.life_data
    if lives.failed.shape[1] == 1:  # each record has one life
        lives, cells = completed(lives, batch.groups)
        yield from _by_age(batch, lives, tables, "failures", rng, main=True, modes=True)
        for failed, noun in [(True, "failures"), (False, "survivors")]:
            rows = lives.failed[:, 0] == failed
            yield from by_parts(batch.parts, lives[rows], cells[rows], tables, noun)
        return
    for ordinal, stage in zip(_ORDINALS, records.successive_failures(lives), strict=False):
        noun, first = f"{ordinal} failures", ordinal == "first"
        for each in _by_age(batch, stage, tables, noun, rng, main=first):
            yield each if first or each.kind != "level" else replace(each, kind="stage")
        stage = stage[stage.failed[:, 0]]
        for each in by_parts(batch.parts, stage, _cells(stage, batch.groups), tables, noun):
            if first or each.kind == "several":
                yield replace(each, main=first and each.main)
    trends = []
    for name, own in records.part_lives(lives, _MOST_SHOWN):
        for each in _by_age(batch, own, tables, f"failures of {name}", rng):
            trends += [(each.observed, each.expected, each.score)] * (each.kind == "trend")
            yield replace(each, parts=(name,))
    if len(trends) > 1:
        seen, due, scores = np.swapaxes(trends, 0, 1)
        score = standardised(np.sqrt(due[:, 0] + 1e-9) @ scores, 0.3)
        yield Comparison(
            "trend", "early failures of all parts", seen.sum(0), due.sum(0), score, main=True
        )


def dead_sets(batch: Batch, lives: Lives, top: int) -> dict[str, list[Comparison]]:
    """The comparisons of the commonest sets of dead parts, by the kind of record."""
    tables, found = int(lives.table.max()) + 1, {}
    failures, lives = batch.life_data.first_failures(lives)
    lives, cells = completed(lives, batch.groups)
    for failed, noun in [(True, failures), (False, "survivors")]:
        rows = lives.failed[:, 0] == failed
        own = by_parts(batch.parts, lives[rows], cells[rows], tables, noun, top)
        found[noun] = [each for each in own if each.kind == "set"]
    return {noun: sets for noun, sets in found.items() if sets}


def _by_age(
    batch: Batch,
    lives: Lives,
    tables: int,
    noun: str,
    rng: Any,
    *,
    main: bool = False,
    modes: bool = False,
) -> Iterator[Comparison]:
    """How many fail, and how their hazard goes with age; with `modes`, for each dead part too."""
    real = (lives.table == 0) & lives.failed[:, 0]
    dead, looked = lives.inspected[real] @ lives.dead[real], lives.inspected[real].sum()
    busiest = np.sort(np.argsort(-dead, kind="stable")[: _MOST_SHOWN * modes])
    marks = [at for at in busiest if _FEWEST_FAILURES <= dead[at] < looked - 1e-6]
    group = batch.groups[lives.setting]
    each = [
        failures_by_age(lives if len(batch.labels) == 1 else lives[group == g], tables, marks, rng)
        for g in range(len(batch.labels))
    ]
    observed, expected, ages = (np.stack(x, axis=-2) for x in zip(*each, strict=True))
    totals = observed[0].sum(axis=2).T, expected[0].sum(axis=2).T
    yield compare_counts("level", noun, *(total.sum(axis=0) for total in totals), main=main)
    for label, *own in zip(batch.labels, *totals, strict=True) if main and len(each) > 1 else ():
        yield compare_counts("group", f"{noun} at {label}", *own)
    if observed[0, 0].sum() >= _FEWEST_FAILURES:
        yield from (replace(c, main=main) for c in _shapes(noun, observed[0], expected[0], ages))
    for i, at in enumerate(marks, 1):
        about = f"{noun} with {batch.parts[at]} dead"
        for found in _shapes(about, observed[i], expected[i], ages):
            yield replace(found, parts=(batch.parts[at],))
    yield from _by_level(batch, lives, tables, noun, marks, rng, main=main)


def _by_level(
    batch: Batch,
    lives: Lives,
    tables: int,
    noun: str,
    marks: Sequence[int],
    rng: np.random.Generator,
    *,
    main: bool,
) -> Iterator[Comparison]:
    """Whether the levels of each column share a shape: each against all, and all at once.

    Of very many levels, only the failures of the whole unit are compared.
    """
    nouns = [noun, *(f"{noun} with {batch.parts[at]} dead" for at in marks)]
    for column, level, labels in batch.levels:
        if (many := len(labels) > _MOST_SHOWN) and not main:
            continue
        strata = level[lives.setting], batch.groups[lives.setting]
        found = level_trends(lives, *strata, tables, () if many else marks, rng)
        for about, trends in zip(nouns, found, strict=False):
            make = partial(Comparison, main=main and about == noun, column=column)
            for at, seen, due, score in zip(*trends, strict=True):
                subject = f"early {about} at {labels[at]}"
                yield make("shape", subject, seen, due, _among_all(score, 0.3))
            if len(trends.levels) > _FEW_LEVELS:
                squares = (trends.score**2).sum(axis=0)
                subject = f"shapes of the {about} by {column or 'set of rates'}"
                score = _among_all(np.cbrt(squares), 0.05).clip(0)
                yield make("shapes", subject, squares, np.full(tables, squares[1:].mean()), score)


def _among_all(score: NDArray, least_spread: float) -> NDArray:
    """As `standardised`, but the real table counts too, so its extreme is like any other's."""
    return (score - score.mean()) / max(score.std(), least_spread)


def _shapes(noun: str, observed: NDArray, expected: NDArray, ages: NDArray) -> Iterator[Comparison]:
    """Try the hazard times a power of age, and then a factor that bends in log age.

    The arrays are ``(table, group, span of age)``. Each score is the signed root of a likelihood
    ratio, with every group's level free. The counts shown are of the first and middle thirds.
    """
    weights, columns = proportions(expected[1:].mean(axis=0) + 1e-300), [np.ones(ages.shape)]
    for _ in range(2):  # orthonormal polynomials
        column = columns[-1] * (ages - ages.mean(axis=1, keepdims=True))
        for other in columns:
            column = column - other * (weights * column * other).sum(axis=1, keepdims=True)
        columns.append(column / np.sqrt((weights * column**2).sum(axis=1, keepdims=True) + 1e-12))
    design, total = np.stack(columns[1:], axis=-1).clip(-6, 6), observed.sum(axis=2, keepdims=True)
    due, slopes, gained = proportions(expected + 1e-6), np.zeros((len(observed), 2)), 0
    third = (3 * (weights.cumsum(axis=1) - weights / 2)).astype(int)
    for k, (kind, when) in enumerate([("trend", "early"), ("bend", "mid-life")]):
        x, b = design[..., : k + 1], slopes[:, : k + 1]
        for _ in range(STEPS):  # Newton's, under a weak prior that keeps them finite
            chance = proportions(due * np.exp(np.tensordot(b, x, (1, 2))))
            means = np.einsum("tga,gak->tgk", chance, x, optimize=True)
            curvature = np.tensordot(total * chance, x[..., None] * x[..., None, :], 2)
            curvature += RIDGE * np.eye(k + 1) - np.einsum("tgk,tgl->tkl", total * means, means)
            gradient = np.tensordot(observed - total * chance, x, 2) - RIDGE * b
            step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
            b += step / np.maximum(abs(step).max(axis=1, keepdims=True) / 0.7, 1)
        ratio = proportions(due * np.exp(np.tensordot(b, x, (1, 2)))) / due
        gain = 2 * (observed * np.log(ratio)).sum(axis=(1, 2)) - RIDGE * (b**2).sum(axis=1)
        score = -np.sign(b[:, k]) * np.sqrt(np.maximum(gain - gained, 0))
        seen, shown = ((each * (third == k)).sum(axis=(1, 2)) for each in (observed, total * due))
        yield Comparison(kind, f"{when} {noun}", seen, shown, standardised(score, 0.3))
        gained = gain


def _cells(lives: Lives, groups: NDArray) -> NDArray:
    """Records are alike if their conditions, status, age and width of interval are."""
    lower, upper, failed = lives.lower[:, 0], lives.upper[:, 0], lives.failed[:, 0]
    cell = groups[lives.setting] * 3 + failed + lives.ageing
    age = np.zeros(len(lives), int)
    for rows in (failed, ~failed):
        if len(some := upper[rows][:: 1 + rows.sum() // 50_000]):
            age[rows] = np.quantile(some, np.arange(1, _CELLS) / _CELLS).searchsorted(upper[rows])
    width = -2 * np.log2(np.maximum(1 - lower / np.maximum(upper, 1e-300), 1e-9))
    return (cell * _CELLS + age) * _WIDTHS + np.minimum(width + 0.01, _WIDTHS - 1).astype(int)


def completed(lives: Lives, groups: NDArray) -> tuple[Lives, NDArray]:
    """The rows and their cells, with each masked record shared among the sets that it may hide.

    Which parts go unseen depends on which are dead, as with a list of suspects, so the masks cannot
    be simulated. The shares are those of the simulated records that are most like it.
    """
    cells = _cells(lives, groups)
    masked = np.flatnonzero(lives.unknown.any(axis=1) & (lives.inspected > 0))
    if not len(masked):
        return lives, cells
    usable, rows, sets, shares = (lives.table > 0) & (lives.inspected > 0), [], [], []
    for cell in np.unique(cells[masked]):
        donors = np.flatnonzero(usable & (cells == cell))
        donors = donors[:: 1 + len(donors) // _MOST_DONORS]
        _, first, which = np.unique(_keys(lives.dead[donors]), True, True)
        theirs, weight = lives.dead[donors[first]], np.bincount(which, lives.inspected[donors])
        for row in masked[cells[masked] == cell] if len(donors) else ():
            apart = ((theirs != lives.dead[row]) & ~lives.unknown[row]).sum(axis=1)
            best = apart == apart.min()
            rows += [row] * best.sum()
            sets.append(np.where(lives.unknown[row], theirs[best], lives.dead[row]))
            shares += list(weight[best] / weight[best].sum())
    inspected, kept = lives.inspected.copy(), np.ones(len(lives), bool)
    inspected[masked], kept[rows] = 0, False  # where no simulated record is like it
    own = lives[np.array(rows, int)]
    count, dead = own.count * np.array(shares), np.vstack([lives.dead[:0], *sets])
    own = replace(own, count=count, inspected=count, dead=dead)
    return Lives.joined(replace(lives, inspected=inspected)[kept], own), np.append(
        cells[kept], cells[rows]
    )


def _keys(dead: NDArray) -> NDArray:
    """A number for each set of parts."""
    return np.einsum("ij,j", dead, np.random.default_rng(0).integers(2**62, size=dead.shape[1]))


def by_parts(
    names: Sequence[str],
    lives: Lives,
    cells: NDArray,
    tables: int,
    noun: str,
    top: int = 0,
) -> Iterator[Comparison]:
    """How often each part is dead, each common set of parts, and more than the fewest possible.

    With `top`, the sets are so many of the commonest, for a plot.
    """
    usable = np.bincount(cells, lives.inspected * (lives.table > 0))[cells] > 0
    if not (rows := usable & (lives.inspected > 0))[lives.table == 0].any():
        return
    table, weight, dead = lives.table[rows], lives.inspected[rows], lives.dead[rows]
    cell = np.unique(cells[rows], return_inverse=True)[1]
    size, real = cell.max() + 1, table == 0
    looked = np.bincount(table * size + cell, weight, tables * size).reshape(tables, size)

    def compared(kind: str, words: str, has: NDArray, parts: Any, main: bool = False) -> Comparison:
        has = np.flatnonzero(has)
        share = np.bincount(cell[has], weight[has] * ~real[has], size) / looked[1:].sum(axis=0)
        counts = np.bincount(table[has], weight[has], tables), looked @ share, looked.sum(axis=1)
        return compare_counts(
            kind, f"{noun} with {words} dead", *counts, parts=tuple(parts), main=main
        )

    _, first, which = np.unique(_keys(dead), True, True)
    if len(first) == 1:
        return
    sets, sizes = dead[first], dead[first].sum(axis=1)
    seen, foreseen = (
        np.bincount(which, weight * real),
        np.bincount(which, weight * ~real) / (tables - 1),
    )
    # Sets that were picked for being common in the real table would raise false alarms.
    picked = np.argsort(-foreseen - seen * bool(top), kind="stable")[: top or _MOST_SHOWN]
    picked = picked if top else picked[foreseen[picked] > 0]

    def named(at: Any) -> tuple[str, ...]:
        return tuple(name for name, hit in zip(names, sets[at], strict=True) if hit)

    for at in picked:
        yield compared("set", _just(named(at)), which == at, named(at))
    if (rest := ~np.isin(which, picked)).any():
        pairs, pair = np.unique(which[rest] * tables + table[rest], return_inverse=True)
        most, own = np.zeros(tables), named(np.bincount(which, weight * real * rest).argmax())
        np.maximum.at(most, pairs % tables, np.bincount(pair, weight[rest]))
        about = f"{noun} with {_just(own)} dead, the commonest of the rare sets"
        rarest = compare_counts("rare set", about, most, most[1:].mean(), parts=own)
        yield from [replace(rarest, score=rarest.score.clip(0))] * bool(most[0])
    if np.ptp(sizes):
        fewest, excess = sizes.min(), (seen - foreseen) / np.sqrt(foreseen + 1)
        words = f"{fewest + 1} or more parts" if fewest else "any part"
        own = named(np.where(sizes > fewest, excess, -np.inf).argmax())
        yield compared("several", words, sizes[which] > fewest, own, main=True)
    for at in np.sort(np.argsort(-foreseen @ sets, kind="stable")[: 4 * _MOST_SHOWN]):
        if sets[:, at].sum() > 1 and not sets[:, at].all():
            yield compared("part", names[at], dead[:, at], [names[at]])


def _just(parts: Sequence[str]) -> str:
    return f"just {' + '.join(parts)}" if parts else "no part"
