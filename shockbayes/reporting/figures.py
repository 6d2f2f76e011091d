"""The figures of a fit, with their arguments filled in; and figures as text for a web page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from shockbayes import plots
from shockbayes.errors import InputError, Option, TooLargeError
from shockbayes.plots.style import SAMPLED
from shockbayes.reporting import markup, tables
from shockbayes.reporting.markup import Html, tag
from shockbayes.reporting.results import Results

_MOST_PANELS = 4


class Plots:
    """The figures of an `Analysis`, as its member ``plot``.

    Each method calls the function of the same name in `plots` and returns its axes. Further
    keywords, such as ``ax=``, go to that function.
    """

    def __init__(self, results: Results) -> None:
        self._results, self._study = results, results.study

    def __repr__(self) -> str:
        return f"Figures: {', '.join(name for name in vars(Plots) if not name.startswith('_'))}"

    def _defaults(self, options: dict[str, Any]) -> dict[str, Any]:
        return {"prob": self._study.question.prob, "time_unit": self._study.time_unit} | options

    def reliability(self, t: ArrayLike | None = None, **options: Any) -> Axes:
        """Draw the reliability over time, by default up to the oldest record or the time asked."""
        system, hazards = self._study.over_time()
        times = np.linspace(0, self._study.end, 200) if t is None else t
        return plots.reliability(system, times, hazards, **self._defaults(options))

    def probability(self, **options: Any) -> NDArray:
        """Draw the data on probability paper, over the model's band."""
        return plots.probability(self._study.fit, **self._defaults(options))

    def hazard(self, **options: Any) -> NDArray:
        """Draw the hazard over time, with the data's own."""
        return plots.hazard(self._study.fit, **self._defaults(options))

    def kaplan_meier(self, **options: Any) -> NDArray:
        """Draw the data's Kaplan-Meier curves over the band of those that the model would give."""
        fit, options = self._study.fit, {"random_seed": self._study.seed} | options
        return plots.kaplan_meier(fit.built_model, fit.idata, **self._defaults(options))

    def dead_parts(self, **options: Any) -> NDArray:
        """Draw how often each set of parts was found dead, and what the model expects."""
        defaults = {"prob": self._study.question.prob, "random_seed": self._study.seed}
        return plots.dead_parts(self._study.fit, **defaults | options)

    def life_stress(self, **options: Any) -> Axes:
        """Draw life against the stress of an accelerated test."""
        options = {"at": self._study.question.at} | options
        return plots.life_stress(self._study.fit, **self._defaults(options))

    def importance(self, t: float | None = None, **options: Any) -> Axes:
        """Draw each shock's share of the risk, by default at the time of the printed answer."""
        study, options = self._study, self._defaults(options)
        if t is None and study.system and study.why_no_curve and study.occurred:
            return plots.importance(study.system, occurred=study.occurred, **options)
        system, hazards = study.over_time()
        return plots.importance(system, study.times[-1] if t is None else t, hazards, **options)

    def forecast(self, horizon: ArrayLike, **options: Any) -> Axes:
        """Draw the failures to come among the units that still work."""
        study, table = self._study, tables.survivors_at(self._study)
        assert study.system
        options = self._defaults({"ages": table, "horizon": horizon} | options)
        return plots.forecast(study.system, study.fit.variables, **options)

    def system(self, **options: Any) -> Axes:
        """Draw the reliability block diagram."""
        if self._study.system is None:
            raise InputError(
                "this fit is not of one known system: give Analysis a ", Option("system"), "."
            )
        return plots.system(self._study.system, **options)

    def sensitivity(self, **options: Any) -> NDArray:
        """Draw the answer under other reasonable priors."""
        reply = self._results.replies[-1]
        if reply.check is None:
            raise InputError(f"no other priors were tried. {reply.reason}")
        return plots.sensitivity(reply.check, **options)

    def exact_vs_sampled(self, **options: Any) -> NDArray:
        """Draw the reference posterior's densities over the sampler's draws."""
        options = {"time_unit": self._study.time_unit} | options
        return plots.exact_vs_sampled(self._study.fit.idata, self._results.checker.exact, **options)


def small(draw: Callable[..., Axes]) -> Callable[[], Axes]:
    """A plot of one panel, at a size that suits a page."""
    return lambda: draw(ax=plt.subplots(figsize=(4.8, 3), layout="constrained")[1])


def as_svg(label: str, draw: Callable[[], Any]) -> Html | None:
    """A plot's first panels, each a drawing of its own so that they can stack on a phone."""
    with _panels(draw) as panels:
        drawings = []
        for i, (figure, title) in zip(range(_MOST_PANELS), panels, strict=False):
            with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": f"{label}{i}"}):
                figure.savefig(svg := io.StringIO(), format="svg", bbox_inches="tight")
            drawings.append(markup.drawing(svg.getvalue(), f"{label} {title}".strip()))
    return tag("figure", *drawings) if drawings else None


def leading_image(results: Results) -> Html | None:
    """The data on probability paper, or else the reliability, as a PNG for a notebook."""
    plot = Plots(results)
    choices: dict[str, Callable[[], Any]] = {
        "The data on probability paper": plot.probability,
        "The reliability curve": small(plot.reliability),
        "The chance of working": small(partial(_histogram, results)),
    }
    for label, draw in choices.items():
        with _panels(draw) as panels:
            for figure, _ in panels:
                figure.savefig(png := io.BytesIO(), format="png", dpi=110, bbox_inches="tight")
                source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
                return Html(f'<img alt="{label}" src="{source}">')
    return None


def _histogram(results: Results, ax: Axes) -> Axes:
    if (risk := results.study.unreliability) is None:
        raise InputError("this fit gives no reliability.")
    ax.hist((risk if results.rare else 1 - risk).values.ravel(), 40, color=SAMPLED)
    ax.set(xlabel="chance of failure" if results.rare else "chance of working", yticks=[])
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax


@contextmanager
def _panels(draw: Callable[[], Any]) -> Iterator[Iterator[tuple[Figure, str]]]:
    """A plot in Matplotlib's own style, showing each panel in turn; none if it does not apply."""

    def each() -> Iterator[tuple[Figure, str]]:
        try:
            axes = np.ravel(draw())
        except (InputError, TooLargeError):
            return
        figure = axes[0].figure
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        for own in axes:
            for other in figure.axes:
                other.set_visible(other is own or other.bbox.bounds == own.bbox.bounds)
            yield figure, own.get_title()

    before = set(plt.get_fignums())
    try:
        with plt.style.context("default"), plt.ioff(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently|constrained_layout")
            yield each()
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
