"""OxiDD aborts the process where it lacks memory, so these run in another."""

import subprocess
import sys

import pytest

import shockbayes as sb
from shockbayes.systems import diagram

SCRIPT = """
import resource
import shockbayes as sb

def report(max_nodes):
    system = sb.System(sb.parallel("A", "B"), max_nodes=max_nodes)
    print(system.failure_probability({"A": 0.5, "B": 0.25}))

def cap(spare):
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + spare, used + spare))

for max_nodes in (10**10, 10**30):
    report(max_nodes)
cap(80 * 2**20)  # about what pandas leaves of 2 GB
for max_nodes in (4_000_000, 10**10) * 20:
    report(max_nodes)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_neither_a_huge_limit_nor_a_memory_cap_aborts():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert run.stdout.split() == ["0.125"] * 42, run.stderr


@pytest.mark.parametrize("spare", [0, 5000])
def test_a_lack_of_memory_is_not_blamed_on_max_nodes(monkeypatch, spare):
    monkeypatch.setenv("OXIDD_STACK_SIZE", str(2**24))
    monkeypatch.setattr(diagram, "_can_reserve", lambda size: size < diagram._SPARE + spare)
    system = sb.System(sb.k_of_n(10, *"ABCDEFGHIJKLMNOPQRST"))
    with pytest.raises(sb.TooLargeError, match="more memory"):
        system.failure_probability(dict.fromkeys(system.components, 0.5))
