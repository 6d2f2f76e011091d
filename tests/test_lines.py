"""CI's two runs leave no test out, and repeat those that use PyMC."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# A small suite, with a module that stands in for PyMC.
SUITE = {
    "pytest.ini": "[pytest]\nmarkers = slow",
    "pymc.py": "def sample(): return 1",
    "helpers.py": "import pymc\nPYMC_6 = True\ndef fit(): return 1 if PYMC_6 else pymc.sample()",
    "test_a_import.py": "import helpers\ndef test_imports(): pass",
    "test_calls.py": "import pymc\ndef test_calls(): pymc.sample()\ndef test_beside(): pass",
    "test_calls_again.py": "import pymc\ndef test_calls_again(): pymc.sample()",
    "test_constant.py": "import pymc\nFIT = pymc.sample()\ndef test_constant(): pass",
    "test_branch.py": "import helpers\ndef test_branches(): helpers.fit()",
    "test_child.py": "import subprocess, sys\n"
    "def test_child(): subprocess.run([sys.executable, '-V'])",
    "test_plain.py": """
import os, pymc, pytest
def test_plain(): pass
def test_skips_at_first():
    if os.environ["RUN"] == "first": pytest.skip()
@pytest.mark.slow
def test_slow(): pass
@pytest.mark.slow
@pytest.mark.skipif(os.environ["RUN"] != "first", reason="")
def test_slow_for_the_first_line(): pass
""",
}
EVERY_TEST = set(re.findall(r"def (test_\w+)", "\n".join(SUITE.values())))


def passed(folder, run, *options):
    """The names of the suite's tests that pass in a run with these options."""
    for name, text in SUITE.items():
        (folder / name).write_text(text)
    (folder / "conftest.py").write_bytes((ROOT / "tests/lines.py").read_bytes())
    settings = {"RUN": run, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": ""}
    command = [sys.executable, "-m", "pytest", "-p", "xdist.plugin", "-rp", *options]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return set(re.findall(r"^PASSED \S+::(\w+)", done.stdout, re.M))


def selection_in_ci():
    """The markers that .ci/run selects in its first run."""
    script = ROOT / ".ci/run"
    if not script.exists():
        pytest.skip("a source distribution has no .ci/run")
    (markers,) = re.findall(r"-m '([^']+)'", script.read_text())
    return markers


@pytest.mark.skipif(sys.version_info < (3, 12), reason="recording needs sys.monitoring")
@pytest.mark.parametrize("workers", ["0", "2"])
def test_no_test_is_left_out(workers, tmp_path):
    record = "--record-without-pymc=list.json"
    first = passed(tmp_path, "first", "-n", workers, "-m", selection_in_ci(), record)
    second = passed(tmp_path, "second", "--omit=list.json")
    assert first | second == EVERY_TEST
    assert first - second == {"test_plain", "test_slow_for_the_first_line"}
    assert second - first == {"test_slow", "test_skips_at_first"}


def test_only_listed_tests_are_omitted(tmp_path):
    (tmp_path / "list.json").write_text(json.dumps(["test_plain.py::test_plain", "gone.py::test"]))
    assert EVERY_TEST - passed(tmp_path, "first", "--omit=list.json") == {
        "test_plain",
        "test_skips_at_first",
    }
