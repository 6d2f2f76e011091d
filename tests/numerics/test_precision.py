import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import pandas as pd
from flint import ctx

import shockbayes as sb
from shockbayes.numerics.precision import precision, working_bits

PAIR = sb.System(sb.parallel("A", "B"))


def test_another_thread_cannot_change_the_precision():
    entered, done = Event(), Event()

    def intrude():
        with precision(20):
            entered.set()
            done.wait(5)

    with ThreadPoolExecutor(1) as pool, precision(300):
        pool.submit(intrude)
        entered.wait(0.1)
        bits = working_bits()
        done.set()
    assert bits == 300


def answers(i):
    records = pd.DataFrame({"time": [0.3, 0.9, 1.4 + i]})
    cancelling = sb.exact.autopsy(PAIR, records, sb.GammaPrior(2, 1e7))
    tested = sb.exact.demand_tests(PAIR, sb.BetaPrior(1e9, 1), shock_tests={"A": {"passed": i}})
    return [
        cancelling.log_evidence,
        *cancelling.std().values,
        cancelling.unreliability(1),
        tested.log_evidence,
        *tested.moment_bounds(3).fillna(0).values.ravel(),
    ]


def test_threads_give_the_answers_of_one_and_restore_the_precision():
    before, interval, expected = ctx.prec, sys.getswitchinterval(), list(map(answers, range(16)))
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(8) as pool:
            assert list(pool.map(answers, range(16))) == expected
    finally:
        sys.setswitchinterval(interval)
    assert ctx.prec == before


def test_nothing_else_touches_the_precision():
    sources = {path: path.read_text("utf-8") for path in Path(sb.__file__).parent.rglob("*.py")}
    users = [
        path.name for path, text in sources.items() if "ctx.prec" in text or "workprec" in text
    ]
    assert users == ["precision.py"]
