"""Gates, which say when the system fails, as a structure, which says when it works."""

from functools import partial

from shockbayes.errors import InputError, Option, listing, unknown
from shockbayes.inputs.open_psa.document import Element
from shockbayes.inputs.open_psa.model import Model, refusal
from shockbayes.systems.structure import Structure, as_name, k_of_n, series

_Formula = bool | str | Structure
"""Whether the event is certain or impossible; or else what works until it occurs."""

_REFERENCES = ("gate", "basic-event", "house-event", "event")
_FORMULAS = ("and", "or", "atleast", *_REFERENCES, "constant")


def read_structure(model: Model, top: str | None, source: str) -> tuple[str, Structure | bool]:
    """The top gate's name, and its structure or else whether it always occurs.

    It is `top`, or the one gate that no other uses.
    """
    gates = model.of_kind("gate")
    if not gates:
        raise InputError(f"{source}: no gate is defined: pass the file with the fault tree too.")
    # Without `top`, all gates are walked: a loop through the real top would hide it.
    roots = list(gates.values())
    if top is not None:
        if not isinstance(top, str) or top not in gates:
            raise InputError(f"top: {unknown('gate', top, gates)}")
        roots = [gates[top]]
    values = model.fold(roots, partial(_inputs, model), partial(_combine, model))
    if top is None:
        used = {model.find(element) for element in values if element.tag in _REFERENCES}
        top, *others = tops = [name for name, gate in gates.items() if gate not in used]
        if others:
            raise InputError(
                f"{source}: the top gates are {listing(tops)}: choose one with ", Option("top"), "."
            )
    result = values[gates[top]]
    return top, series(result) if isinstance(result, str) else result


def _inputs(model: Model, element: Element) -> list[Element]:
    if element in model.defined:
        kind = model.defined[element].kind
        if kind == "basic-event":
            return []
        element.expect(int(kind == "gate"), 1)
        if kind == "house-event" and element.children and element.children[0].tag != "constant":
            raise refusal(element.children[0], ["constant"])
    elif element.tag in _REFERENCES:
        return [model.resolve(element)]
    elif element.tag == "constant":
        element.expect(0, 0)
    elif element.tag in ("and", "or", "atleast", "not"):
        element.expect(1, 1 if element.tag == "not" else None)
    else:
        raise refusal(element, _FORMULAS)
    return element.children


def _combine(model: Model, element: Element, parts: list[_Formula]) -> _Formula:
    if (what := model.defined.get(element)) and what.kind == "basic-event":
        try:
            return as_name(what.name)
        except InputError as error:
            raise element.error(str(error)) from None
    if what or element.tag in _REFERENCES:
        return parts[0] if parts else False  # a house event is off unless it says otherwise
    if element.tag == "constant":
        if (value := element["value"].casefold()) not in ("true", "false", "1", "0"):
            raise element.error(f"a constant is true or false, not {element['value']!r}.")
        return value in ("true", "1")
    if element.tag == "not":
        if not isinstance(parts[0], bool):
            raise refusal(element, _FORMULAS)
        return not parts[0]

    needed = {"and": len(parts), "or": 1}.get(element.tag) or element.whole("min", 0, len(parts))
    needed -= sum(part is True for part in parts)
    uncertain = [part for part in parts if not isinstance(part, bool)]
    if not 0 < needed <= len(uncertain):
        return needed <= 0
    return uncertain[0] if len(uncertain) == 1 else k_of_n(len(uncertain) - needed + 1, *uncertain)
