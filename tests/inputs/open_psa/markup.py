"""Shorthand for Open-PSA text."""

from tests.cases import ROOT

STATION = ROOT / "examples/station.xml"
TIME = "<system-mission-time/>"


def tag(kind, /, *parts, **attributes):
    """An element. A number among its parts is a <float>, and a bare word an <event>."""
    head = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{kind}{head}>{''.join(map(_part, parts))}</{kind}>"


def _part(part):
    if not isinstance(part, str):
        return f'<float value="{part}"/>'
    return part if "<" in part else f'<event name="{part}"/>'


def define(kind, name, *parts, **attributes):
    return tag(f"define-{kind}", *parts, name=name, **attributes) + "\n"


def gate(name, formula):
    return define("gate", name, formula)


def events(**expressions):
    return "".join(define("basic-event", name, value) for name, value in expressions.items())


def parameter(name):
    return f'<parameter name="{name}"/>'


def either(**expressions):
    """A tree whose top is any of these events. The first of them is on line 3."""
    return gate("top", tag("or", *expressions)) + events(**expressions)


def group(model, members, total, factors, name="g"):
    """`factors` is a list, or a mapping by level."""
    if isinstance(factors, dict):
        listed = [tag("factor", value, level=level) for level, value in factors.items()]
    else:
        listed = [tag("factor", value) for value in factors]
    names = tag("members", *(tag("basic-event", name=member) for member in members))
    parts = names, tag("distribution", total), tag("factors", *listed)
    return define("CCF-group", name, *parts, model=model)


def chance(tree):
    return tree.system.failure_probability(tree.probabilities)
