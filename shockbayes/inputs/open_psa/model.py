"""What a set of files defines, by name, and a walk through the definitions."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

from shockbayes.errors import InputError, Message, Option, Phrase, listing, unknown
from shockbayes.inputs.open_psa.document import Element, raise_together

T = TypeVar("T")

_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
_KINDS = ("gate", "basic-event", "house-event", "parameter", "CCF-group")
_SUGGESTIONS = 8  # each one compares a name with every other

_REMEDIES = {
    "not xor nand nor iff imply cardinality": (
        Message(
            "negation makes a system that a failure can repair. Remove it, or choose a gate "
            "without it by passing ",
            Option("top"),
        )
    ),
    "define-event-tree define-initiating-event define-rule test-initiating-event "
    "test-functional-event": "event trees are not read. Pass only the fault tree and its data",
    "periodic-test GLM": (
        "a shock model has no tests or repairs. Give the event's mean unavailability as a <float>"
    ),
    "define-substitution": "substitutions change the cut sets. Write their effect into the gates",
    "define-alignment": "phases are not read. Set the house events for one phase at a time",
    "define-extern-library define-extern-function extern-function": (
        "no code is run. Give the value as a <float>"
    ),
    "include": Message(
        Phrase(
            "pass that file to read_open_psa as another path",
            "give that file as another file of the system",
        )
    ),
    "histogram": "give a gamma, lognormal, normal, uniform or beta deviate",
    "ite switch eq df lt gt leq geq mod ceil floor sin cos tan asin acos atan sinh cosh tanh": (
        "only plain arithmetic is read. Give the value as a <float>"
    ),
}
_REMEDY_OF = {tag: remedy for tags, remedy in _REMEDIES.items() for tag in tags.split()}


def refusal(element: Element, expected: Iterable[str]) -> InputError:
    """The error for an element that cannot be represented, or that is out of place."""
    if element.tag in _REMEDY_OF:
        return element.error(
            Message(f"<{element.tag}> is not supported: ", _REMEDY_OF[element.tag], ".")
        )
    return element.error(f"in this place, {unknown('element', element.tag, expected)}")


def _kind_asked(reference: Element) -> str:
    typed = reference.tag == "event" and "type" in reference.attributes
    return reference["type"] if typed else reference.tag


@dataclass(frozen=True)
class Definition:
    """Something named. A private one's `name` is its whole path."""

    kind: str
    name: str
    group: Element | None = None
    """The common-cause group of which a basic event is a member."""


class Model:
    """The definitions in some files. Gates, basic events and house events share their names."""

    def __init__(self, roots: Sequence[Element]) -> None:
        self.defined: dict[Element, Definition] = {}
        self._names: dict[str, dict[str, Element]] = {"event": {}, "parameter": {}, "CCF-group": {}}
        self._paths: dict[str, dict[str, Element]] = {space: {} for space in self._names}
        self._misses = 0
        errors, stack = [], [(e, "", False) for root in roots for e in root.children][::-1]
        while stack:
            element, scope, private = stack.pop()
            try:
                stack += self._enter(element, scope, private)[::-1]
            except InputError as error:
                errors.append(error)
        raise_together(errors)

    def of_kind(self, kind: str) -> dict[str, Element]:
        """The definitions of one kind by name, in the files' order."""
        return {what.name: element for element, what in self.defined.items() if what.kind == kind}

    def find(self, reference: Element) -> Element | None:
        """What a reference names: in its own container, else public, else by a whole path.

        Something of another kind does not hide what it asks for.
        """
        space = "parameter" if reference.tag == "parameter" else "event"
        name, paths = reference.attributes.get("name", "").strip(), self._paths[space]
        places = paths.get(reference.scope + name), self._names[space].get(name), paths.get(name)
        found, kind = filter(None, places), _kind_asked(reference)
        return min(found, key=lambda element: self.defined[element].kind != kind, default=None)

    def resolve(self, reference: Element) -> Element:
        """Require that a reference names something of its kind."""
        reference.expect(0, 0)
        name, kind, found = reference["name"], _kind_asked(reference), self.find(reference)
        if found is None:
            self._misses += 1
            kinds = _KINDS[:3] if kind == "event" else [kind]
            known = (what.name for what in self.defined.values() if what.kind in kinds)
            hint = unknown(kind, name, known) if self._misses <= _SUGGESTIONS else ""
            nearest = f" (did you{hint.rpartition('did you')[2]})" if hint.endswith("?") else ""
            raise reference.error(
                f"the {kind} {name!r} is not defined{nearest}: define it, or pass the file that "
                f"does."
            )
        if kind not in ("event", actual := self.defined[found].kind):
            raise reference.error(f"{name!r} is a {actual}, not a {kind}: write <{actual}>.")
        return found

    def fold(
        self,
        roots: Iterable[Element],
        inputs: Callable[[Element], Sequence[Element]],
        combine: Callable[[Element, list[T]], T],
    ) -> dict[Element, T]:
        """Give each element under `roots` a value from those of its `inputs`, without recursion.

        The faults of all branches are raised together.
        """
        values: dict[Element, T] = {}
        seen: set[Element] = set()
        path: dict[Element, Sequence[Element]] = {}
        pending: list[Iterator[Element]] = [iter(roots)]
        errors = []
        while pending:
            try:
                if (element := next(pending[-1], None)) is None:
                    pending.pop()
                    if path:
                        done, parts = path.popitem()
                        if all(part in values for part in parts):
                            values[done] = combine(done, [values[part] for part in parts])
                elif element not in seen:
                    seen.add(element)
                    path[element] = inputs(element)
                    pending.append(iter(path[element]))
                elif element in path:
                    loop = islice(path, list(path).index(element), None)
                    names = [self.defined[e].name for e in loop if e in self.defined]
                    errors.append(element.error(f"a loop runs through {listing(names)}: cut it."))
                    break
            except InputError as error:
                errors.append(error)
        raise_together(errors)
        return values

    def _enter(
        self, element: Element, scope: str, private: bool
    ) -> list[tuple[Element, str, bool]]:
        """Record a definition, or return the contents of a container."""
        kind = element.tag.removeprefix("define-")
        expected = [*_CONTAINERS, *(f"define-{known}" for known in _KINDS)]
        if element.tag not in expected:
            raise refusal(element, expected)
        role = element.attributes.get("role", "private" if private else "public").strip()
        if role not in ("public", "private"):
            raise element.error(unknown("role", role, ["public", "private"]))
        private = role == "private"
        if element.tag in _CONTAINERS:
            inner = scope if element.tag == "model-data" else f"{scope}{element['name']}."
            return [(child, inner, private) for child in element.children]

        below = [element]
        for inside in below:
            inside.scope = scope
            below += inside.children
        self._define(element, kind, private)
        for part in element.children:
            if kind == "CCF-group" and part.tag == "members":
                for member in part.children:
                    if member.tag != "basic-event":
                        raise refusal(member, ["basic-event"])
                    self._define(member, "basic-event", private, element)
        return []

    def _define(
        self, element: Element, kind: str, private: bool, group: Element | None = None
    ) -> None:
        space = kind if kind in self._names else "event"
        path = element.scope + element["name"]
        name = path if private else element["name"]
        if first := self._names[space].get(name) or self._paths[space].get(path):
            earlier = self.defined[first]
            # A group's member may also be declared, so long as only the group gives its chance.
            bare = first if group else element
            alike = (earlier.kind, earlier.name) == (kind, name) and kind == "basic-event"
            if not alike or (earlier.group is None) == (group is None) or bare.children:
                raise element.error(f"{name!r} is already defined ({first.place}): keep one.")
            self.defined[first] = Definition(kind, name, group or earlier.group)
            self.defined[element] = self.defined[first]
            self._paths[space][path] = first
            return
        self._names[space][name] = self._paths[space][path] = element
        self.defined[element] = Definition(kind, name, group)
