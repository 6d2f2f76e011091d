"""The reference: a page for each public module, from its ``__all__``, and one for their results."""

import inspect
from collections.abc import Iterator
from functools import cached_property
from types import ModuleType
from typing import Any, get_args

import shockbayes
from shockbayes.exact.load_sharing import FreundPredictive
from shockbayes.exact.predictive import ShockPredictive

_UNANNOTATED = [ShockPredictive, FreundPredictive]  # no return annotation names these

_FOREIGN = "BaseException, Mapping, tuple"  # bases whose members are not shown

_RESULTS = """Results
=======

What the functions return. The members are public. The classes' names and constructors are not.
"""


def pages() -> dict[str, str]:
    """The name and reStructuredText of each page."""
    texts, public = {}, []
    for module in _modules(shockbayes):
        title = module.__name__
        text = f"{title}\n{'=' * len(title)}\n\n.. automodule:: {title}\n"
        for name, item in zip(module.__all__, _members(module), strict=True):
            if not inspect.ismodule(item):
                text += _entry(item, f"{title}::{name}")
                public.append(item)
        texts[f"api/{title}.rst"] = text

    found = public + _UNANNOTATED
    for item in found:
        found += [kind for kind in dict.fromkeys(_returned(item)) if kind not in found]
    results = sorted(found[len(public) :], key=lambda kind: kind.__name__)
    entries = [_entry(kind, f"{kind.__module__}::{kind.__name__}()") for kind in results]
    return texts | {"api/results.rst": _RESULTS + "".join(entries)}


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


def _entry(item: Any, path: str) -> str:
    if inspect.isclass(item):
        return f"\n.. autoclass:: {path}\n   :members:\n   :inherited-members: {_FOREIGN}\n"
    links = [f":class:`~{kind.__module__}.{kind.__name__}`" for kind in _returned(item)]
    members = f"\n   The result's members: {', '.join(links)}.\n" if links else ""
    return f"\n.. autofunction:: {path}\n{members}"
