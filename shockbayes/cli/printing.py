"""What each command prints, and the tables that it writes to ``summary.csv``."""

import sys
import textwrap
from collections.abc import Sequence

import click
import pandas as pd

from shockbayes.analysis.job import Job
from shockbayes.errors import Message, listing
from shockbayes.inference import check_prior
from shockbayes.priors.gamma import JEFFREYS
from shockbayes.reporting import summary, tables
from shockbayes.reporting.results import Results
from shockbayes.reporting.tables import Table
from shockbayes.wording import counted

_SPECIAL = {"sd": ".3g", "moved": ".2f", "P(>1)": ".3f"}


def say(label: str, text: str) -> None:
    """Print one labelled line."""
    click.echo(f"{label}: {text}")


class AnswerFirst:
    """The output of ``shockbayes analyze``, which is that of a printed `Analysis`."""

    def __init__(self, job: Job) -> None:
        self.job = job

    def before_sampling(self) -> None:
        """Nothing comes before the answer."""

    def after_sampling(self, results: Results) -> None:
        """Print the answer, what it assumes and the checks."""
        text = summary.as_text(results)
        click.echo(f"{summary.printable(text, getattr(sys.stdout, 'encoding', None))}\n")

    def ending(self, results: Results, warnings: Sequence[str]) -> None:
        """The answer has repeated any warnings already."""

    def for_summary(self, results: Results) -> dict[str, Table]:
        """The system's answers, and then each parameter, by their names in ``summary.csv``."""
        found = results.chances | results.forecasts
        found |= {table.title: table for table in results.by_conditions}
        for group, quantities in [("life", results.lives), ("parameter", results.parameters)]:
            if quantities:
                frame = tables.of_quantities(quantities, results.study.question.prob)
                frame = frame.set_axis([each.label for each in quantities])
                found[group] = Table(group, frame[tables.QUANTILES])
        return found


class AllTables(AnswerFirst):
    """The output of ``shockbayes fit``: the model's variables, the checks, and last the answer."""

    def before_sampling(self) -> None:
        """Say what is to be fitted."""
        job = self.job
        batches = job.problem.batches if job.problem else ()
        about = [batch.describe(job.time_unit).about for batch in batches]
        if job.unused:
            about.append(f"Columns not used: {listing(job.unused)}.")
        say("Records", " ".join(about))
        say("Prior", job.about_prior)

    def after_sampling(self, results: Results) -> None:
        """Print the tables, and the verdict on the sampler."""
        self._tables = tables.of_variables(results.study) | results.chances | results.forecasts
        unmoved = self._add_moved(results)
        for name, table in self._tables.items():
            if name != "unreliability" or results.rare:
                _print_table(table, results)
        click.echo()
        if (shares := results.ranking) is not None:
            say("Largest shares of the risk", summary.largest_shares(shares))
        if unmoved:
            say(
                "Resting on the prior alone",
                f"{listing(unmoved)}. These data say little about them.",
            )
        found = results.checker.sampling
        say("Sampler", f"{found.health}; seed {results.study.seed}.")
        if found.check:
            say("Exact posterior", found.route)
        verdict = found.route
        if found.check:
            verdict = Message(f"{found.check.verdict}: ", found.check.reason)
        say("Verdict against the exact posterior", results.worded(verdict))

    def ending(self, results: Results, warnings: Sequence[str]) -> None:
        """Print the three questions, the answer, what it assumes, and how far to trust it."""
        sampler, model, prior = results.replies
        click.echo()
        for reply in (sampler, prior, model):
            click.echo(f"{reply.question} {reply.label}.\n{_indented(reply.reason)}")
        paragraphs = [
            *map(Message(" ").join, (results.answer, results.assumptions)),
            results.caution[1],
        ]
        click.echo("\n".join(["\nAnswer", *map(_indented, paragraphs)]))
        if warnings:
            click.echo(f"  Read the {counted(len(warnings), 'warning')} above too.")

    def for_summary(self, results: Results) -> dict[str, Table]:
        """Those that were printed, and the unreliability."""
        return self._tables

    def _add_moved(self, results: Results) -> list[str]:
        """Add how far the data moved each parameter, and list those that they did not move."""
        study = results.study
        if JEFFREYS in study.fit.prior.singles.values():
            return []
        change = check_prior(study.fit.built_model, study.fit.idata, random_seed=study.seed)
        change = change.drop([f"rate[{name}]" for name in study.guessed])
        moved = change["moved"].rename(lambda label: label.removeprefix("unknown_"))
        for name, table in self._tables.items():
            if moved.index.str.startswith(f"{name}[").any():
                table.frame["moved"] = moved.reindex(f"{name}[" + table.frame.index + "]").values
        return list(change.index[change["prior_only"].astype(bool)])


def _print_table(found: Table, results: Results) -> None:
    study, title = results.study, found.title
    frame: pd.DataFrame = tables.by_level(found.frame, study.question.prob).rename_axis(None)
    if frame.index.dtype == float:
        frame = frame.rename(lambda time: f"{found.times} {time:g} {study.time_unit or ''}".strip())
    if "mean" in frame and frame["mean"].isna().any():
        title += "; no mean where a long tail would swamp it"
    formats = {name: f"{{:{_SPECIAL.get(name, f'.{found.digits}g')}}}".format for name in frame}
    text = frame.to_string(formatters=formats, col_space=10, na_rep="-")
    click.echo(f"\n{title}\n{textwrap.indent(text, '  ')}")


def _indented(text: str) -> str:
    return textwrap.indent(summary.wrapped(text), "  ")
