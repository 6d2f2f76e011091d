"""MkDocs hook: a page for each public module, from its ``__all__``, and one for their results."""

import inspect
from collections.abc import Iterator
from functools import cached_property
from types import ModuleType
from typing import Any, get_args

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import shockbayes
from shockbayes.exact.load_sharing import FreundPredictive
from shockbayes.exact.predictive import ShockPredictive

_UNANNOTATED = [ShockPredictive, FreundPredictive]  # no return annotation names these

_RESULTS = """# Results

What the functions return. The members are public. The classes' names and constructors are not.
"""


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the pages, and their section of the navigation."""
    pages, public = {}, []
    for module in _modules(shockbayes):
        members = [item for item in _members(module) if not inspect.ismodule(item)]
        head = f"# {module.__name__}\n\n{inspect.getdoc(module)}\n"
        pages[f"api/{module.__name__}.md"] = head + "".join(map(_entry, members))
        public += members

    found = public + _UNANNOTATED
    for item in found:
        found += [kind for kind in dict.fromkeys(_returned(item)) if kind not in found]
    results = sorted(found[len(public) :], key=lambda kind: kind.__name__)
    pages["api/results.md"] = _RESULTS + "".join(_entry(kind, call=False) for kind in results)

    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    config.nav.append({"API reference": ["api.md", *pages]})


def _members(module: ModuleType) -> list[Any]:
    return [getattr(module, name) for name in module.__all__]


def _modules(module: ModuleType) -> Iterator[ModuleType]:
    yield module
    for inner in filter(inspect.ismodule, _members(module)):
        yield from _modules(inner)


def _returned(item: Any) -> Iterator[type]:
    """The package's own classes that a function, or a class's public members, return."""
    if inspect.isclass(item):
        for name, member in inspect.getmembers(item):
            if not name.startswith("_") and not inspect.isclass(member):
                yield from _returned(member)
    elif isinstance(item, property | cached_property):
        yield from _returned(item.fget if isinstance(item, property) else item.func)
    elif inspect.isfunction(item):
        annotation = item.__annotations__.get("return")
        if isinstance(annotation, str):
            annotation = item.__globals__.get(annotation)
        for kind in get_args(annotation) or [annotation]:
            if inspect.isclass(kind) and kind.__module__.startswith("shockbayes."):
                yield kind


def _entry(item: Any, *, call: bool = True) -> str:
    # By its defining module: mkdocstrings takes `models.autopsy` for the file of that name.
    text = f"\n::: {_path(item)}\n    options: {{merge_init_into_class: {call}}}\n"
    if inspect.isfunction(item):
        links = [f"[{kind.__name__}][{_path(kind)}]" for kind in _returned(item)]
        text += f"\nThe result's members: {', '.join(links)}.\n" if links else ""
    return text


def _path(item: Any) -> str:
    return f"{item.__module__}.{item.__name__}"
