import logging
import random
import re

import pytest

import shockbayes as sb
from tests.inputs.open_psa.markup import (
    STATION,
    TIME,
    chance,
    define,
    either,
    events,
    gate,
    group,
    parameter,
    tag,
)

AB, PAIR = events(a=0.1, b=0.2), gate("top", tag("and", "a", "b"))


@pytest.mark.parametrize(
    ("body", "line", "message"),
    [
        (AB + gate("top", tag("or", "a", tag("not", "b"))), 4, "<not> is not supported: negation"),
        (AB + gate("top", tag("xor", "a", "b")), 4, "<xor> is not supported"),
        (PAIR + AB + define("event-tree", "x"), 5, "<define-event-tree> is not supported"),
        (define("substitution", "x") + PAIR + AB, 2, "<define-substitution> is not supported"),
        ('<xi:include href="more.xml"/>', 2, "<include> is not supported: pass that file"),
        (either(a=tag("periodic-test", 1e-6, 720, 0, TIME)), 3, "<periodic-test> is not"),
        (either(a=tag("GLM", 0, 1e-6, 0.1, TIME)), 3, "<GLM> is not supported"),
        (either(a=tag("exponentail", 1, 1)), 3, "did you mean 'exponential'"),
        (either(a=tag("exponential", 1e-3, TIME)), 3, "as in mission_time=8760"),
        (either(a=tag("exponential", 1e-3)), 3, "takes 2 elements inside it, not 1"),
        (either(a=tag("exponential", -1, -1)), 3, "cannot be negative"),
        (either(a=1.5), 3, "probability of 'a' must be from 0 to 1, not 1.5"),
        (either(a=float("nan")), 3, "'nan' is not a number"),
        (either(a='<float value="0,5"/>'), 3, "'0,5' is not a number"),
        (either(a='<float value="1e999"/>'), 3, "no finite value"),
        (either(a="<float>0.5</float>"), 3, "the text '0.5' means nothing"),
        (either(a=tag("div", 1, 0)), 3, "<div> of 1, 0 has no finite value"),
        (either(a=tag("lognormal-deviate", 0.1, 0.5, 0.95)), 3, "error factor above 1"),
        (either(none=0.1), 3, "cannot be a name"),
        (gate("top", "pupm") + events(pump=0.1), 2, "'pupm' is not defined (did you mean 'pump'?)"),
        (gate("top", '<gate name="a"/>') + AB, 2, "'a' is a basic-event, not a gate"),
        (gate("top", tag("atleast", "a", "b", min=3)) + AB, 2, "from 0 to 2, not '3'"),
        (gate("top", tag("atleast", "a", "b")) + AB, 2, "needs min="),
        (PAIR + AB + events(a=0.3), 5, "'a' is already defined"),
        (PAIR + AB + group("MGL", "ab", 0.1, [0.1]), 5, "'a' is already defined"),
        (gate("x", tag("or", "y", "a")) + gate("y", "x") + PAIR + AB, 2, "through 'x', 'y'"),
        (either(a=parameter("p")) + define("parameter", "p", parameter("p")), 4, "a loop"),
        (PAIR + group("gamma", "ab", 0.1, [0.1]), 3, "unknown model"),
        (PAIR + group("MGL", "ab", 0.1, [0.1, 0.1]), 3, "one factor too many"),
        (PAIR + group("MGL", "abc", 0.1, {3: 0.1}), 3, "level 2 is missing"),
        (PAIR + group("MGL", "ab", 0.1, [2]), 3, "a factor must be from 0 to 1"),
        (PAIR + group("phi-factor", "ab", 0.1, [0.5, 0.1]), 3, "sum to 1, not 0.6"),
        (PAIR + group("alpha-factor", "ab", 0.1, [0, 0]), 3, "sum to 1, not 0"),
        (PAIR + "<define-gate name='x'>", 4, "not valid XML (mismatched tag)"),
    ],
)
def test_refusals(read, body, line, message):
    with pytest.raises(sb.InputError, match=rf"\.xml, line {line}: .*{re.escape(message)}"):
        read(body)


def test_every_kind_of_fault_is_named_once(read):
    negations = [tag("not", "a") + "\n"] * 20
    with pytest.raises(sb.InputError, match=r"line 4 and 19 more like it: <not>.*\n.*24: <nor>"):
        read(AB + gate("top", tag("or", *negations, tag("nor", "a", "b"))))


def test_choosing_the_top(read):
    body = PAIR + AB + gate("other", tag("or", "a", "b")) + events(c=tag("GLM"))
    with pytest.raises(sb.InputError, match="'top', 'other': choose one with top="):
        read(body)
    with pytest.raises(sb.InputError, match="did you mean 'other'"):
        read(body, top="Other")
    assert chance(read(body + gate("odd", tag("not", "a")), top="other")) == pytest.approx(0.28)


@pytest.mark.parametrize("limit", ["max_bytes", "max_depth", "max_shocks", "max_nodes"])
def test_limits(read, limit):
    body = gate("top", tag("atleast", *"abcd", min=2)) + group("MGL", "abcd", 0.1, [0.1] * 3)
    with pytest.raises(sb.TooLargeError, match=f"{limit}="):
        chance(read(body, **{limit: 3}))


@pytest.mark.parametrize(
    "doctype",
    [
        '<!DOCTYPE opsa-mef [<!ENTITY p "0.1">]>',
        '<!DOCTYPE opsa-mef [<!ENTITY p SYSTEM "other.txt">]>',
        '<!DOCTYPE opsa-mef SYSTEM "other.txt">',
    ],
)
def test_entities_are_refused(tmp_path, doctype):
    (path := tmp_path / "tree.xml").write_text(f"\n\n{doctype}<opsa-mef>{PAIR}{AB}</opsa-mef>")
    with pytest.raises(sb.InputError, match="line 3: XML entities"):
        sb.read_open_psa(path)


@pytest.mark.parametrize(
    ("declared", "actual", "name"),
    [
        ("UTF-8", "utf-8-sig", "pompe à eau"),
        ("UTF-8", "utf-16", "pompe à eau"),
        ("UTF-16", "utf-8", "pompe à eau"),
        ("UTF-8", "cp1252", "pompe à eau"),
        ("ISO-8859-1", "utf-8", "pompe à eau"),
        ("windows-1251", "cp1251", "насос"),
        ("Shift_JIS", "shift_jis", "ポンプ"),
    ],
)
def test_encodings(tmp_path, declared, actual, name):
    head = f'<?xml version="1.0" encoding="{declared}"?>\r\n<!DOCTYPE opsa-mef>\r\n'
    text = f'{head}<opsa-mef xmlns="urn:example">{either(**{name: 0.1})}</opsa-mef>'
    (path := tmp_path / "tree.xml").write_bytes(text.encode(actual))
    assert sb.read_open_psa(path).probabilities == {name: 0.1}


def test_a_code_page_that_is_not_declared(tmp_path):
    (path := tmp_path / "tree.xml").write_text(tag("opsa-mef", either(насос=0.1)), "cp1251")
    assert sb.read_open_psa(path, encoding="cp1251").probabilities == {"насос": 0.1}


def mutations(count, seed):
    """The example and a tree with more in it, each time with a few random changes."""
    rng, lognormal = random.Random(seed), tag("lognormal-deviate", 1e-3, 3, 0.95)
    rich = tag(
        "opsa-mef",
        define(
            "component",
            "c",
            define("gate", "top", tag("atleast", "a", "b", "d", tag("not", "h"), min=2)),
            define("house-event", "h", tag("constant", value="true")),
            define("parameter", "p", tag("div", tag("uniform-deviate", 1, 2), tag("pow", 2, 9))),
            group("MGL", "abx", tag("exponential", lognormal, TIME), {2: 0.1, 3: 0.5}),
            events(d=tag("exponential", parameter("p"), tag("mul", 2, TIME))),
            role="private",
        ),
    )
    texts = [STATION.read_text(), rich]
    words = sorted({word for text in texts for word in re.findall(r"[\w.-]+", text)})
    words += [
        "",
        "0",
        "-1",
        "1e308",
        "1e-320",
        "9" * 5000,
        "none",
        "a;b",
        "&x;",
        "\0",
        "beta-factor",
    ]
    numbers = ["0", "-1", "1", "1e308", "1e-320", "1e150", "0.5", "700"]
    for _ in range(count):
        text = rng.choice(texts)
        for _ in range(rng.randint(1, 2)):
            whole = r"<([\w-]+)[^<>]*(/>|>.*?</\1>)"
            starts = [match.start() for match in re.finditer(r"<\w", text)] or [0]
            found = [m[0] for at in starts if (m := re.compile(whole, re.S).match(text, at))]
            old, new = rng.choice(
                [
                    (rng.choice(words), rng.choice(words)),
                    (f'"{rng.choice(words)}"', f'"{rng.choice(words + numbers)}"'),
                    (rng.choice(found or [""]), rng.choice(["", *found])),
                    (rng.choice(found or [""]), tag("float", value=rng.choice(numbers))),
                ]
            )
            text = text.replace(
                old or text[rng.randrange(len(text) + 1) :], new, rng.choice([1, -1])
            )
        yield text[:50_000]


def test_fuzz(tmp_path, caplog):
    caplog.set_level(logging.ERROR, "shockbayes")
    path, outcomes = tmp_path / "tree.xml", set()
    for text in mutations(300, seed=0):
        path.write_text(text)
        try:
            assert 0 <= chance(sb.read_open_psa(path, mission_time=100)) <= 1
            outcomes.add("read")
        except (sb.InputError, sb.TooLargeError):
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
