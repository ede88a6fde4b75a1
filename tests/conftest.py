import gc
import math
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the test workers already fill the cores

import pytest
from hypothesis import settings

from lmpw_tn.cli.app import run
from lmpw_tn.support import clock

gc.set_threshold(50_000, 20, 50)  # Qiskit, Numba and quimb leave so many objects that collecting is slow
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def first_results_are_awaited(monkeypatch):
    """A solve with a time limit reaches its first result however slow the machine is, unless a test says otherwise."""
    monkeypatch.setattr(clock, "GRACE", math.inf)


@pytest.fixture
def lmpw(capsys):
    """Run the command line in this process. Gives its status, standard output and standard error."""

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


def pytest_collection_modifyitems(items):
    """One worker begins with tests that need no compiled kernel, and later finds those that the other has compiled."""
    items.sort(key=lambda item: item.path.parent.name not in ("operators", "stabilizer", "support", "exact", "hqc"))
