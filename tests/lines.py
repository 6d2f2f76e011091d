"""A pytest plugin that lets CI run a test only once if it does not use PyMC.

The run under PyMC 6 is given ``--record-without-pymc FILE``. It watches which code is executed, and
lists the tests that passed in files that never used PyMC. The run under PyMC 5 is given
``--omit FILE``, and runs every test that is not listed. So no list is kept by hand, and a test is
left out of the second run only if it has just passed in the first.

Whole files are judged, because one test may read a fit that another test of its file made.
"""

import json
import sys
from pathlib import Path

import pytest

# What another process executes cannot be seen from here, so starting one counts as using PyMC.
PACKAGES = ("pymc", "pytensor", "arviz", "nutpie", "subprocess", "multiprocessing")
TOOL = 4  # an identifier of `sys.monitoring` that Python does not reserve


def pytest_addoption(parser):
    parser.addoption(
        "--record-without-pymc",
        type=Path,
        metavar="FILE",
        help="list the tests that pass without using PyMC (needs Python 3.12)",
    )
    parser.addoption("--omit", type=Path, metavar="FILE", help="leave out the tests so listed")


def pytest_configure(config):
    if config.getoption("record_without_pymc"):
        if sys.version_info < (3, 12):
            raise pytest.UsageError("--record-without-pymc needs Python 3.12 or later.")
        config.pluginmanager.register(Recorder())


def pytest_collection_modifyitems(config, items):
    if path := config.getoption("omit"):
        listed = set(json.loads(path.read_text(encoding="utf-8")))
        config.hook.pytest_deselected(items=[item for item in items if item.nodeid in listed])
        items[:] = [item for item in items if item.nodeid not in listed]


def file_of(node_id):
    return node_id.partition("::")[0]


class Recorder:
    """Watches in each worker, and writes the list in the process that receives all the reports."""

    def __init__(self):
        self.file = None
        self.files_using_pymc = set()
        self.passed = set()
        sys.monitoring.use_tool_id(TOOL, "uses of PyMC")
        sys.monitoring.register_callback(TOOL, sys.monitoring.events.PY_START, self.entered)
        sys.monitoring.set_events(TOOL, sys.monitoring.events.PY_START)

    def entered(self, code, _):
        module = str(sys._getframe(1).f_globals.get("__name__"))
        # Code that asks which line is installed may call PyMC under the other line.
        if module.startswith(PACKAGES) or "PYMC_6" in code.co_names:
            self.files_using_pymc.add(self.file)
        return sys.monitoring.DISABLE  # until the next file

    def watch(self, node):
        if file_of(node.nodeid) != self.file:
            self.file = file_of(node.nodeid)
            sys.monitoring.restart_events()

    def pytest_collectstart(self, collector):
        self.watch(collector)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item):
        self.watch(item)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item):
        report = yield
        report.uses_pymc = file_of(item.nodeid) in self.files_using_pymc
        return report

    def pytest_runtest_logreport(self, report):
        if getattr(report, "uses_pymc", True):  # a worker that crashed does not say
            self.files_using_pymc.add(file_of(report.nodeid))
        if report.when == "call" and report.passed:
            self.passed.add(report.nodeid)

    def pytest_sessionfinish(self, session):
        if not hasattr(session.config, "workerinput"):
            listed = sorted(x for x in self.passed if file_of(x) not in self.files_using_pymc)
            path = session.config.getoption("record_without_pymc")
            path.write_text(json.dumps(listed, indent=0), encoding="utf-8")

    def pytest_unconfigure(self):
        sys.monitoring.set_events(TOOL, sys.monitoring.events.NO_EVENTS)
        sys.monitoring.free_tool_id(TOOL)
