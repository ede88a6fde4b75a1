import signal
import sys
import threading
import time
import weakref

import pytest

import lmpw_tn as lt
from lmpw_tn.support.interrupts import safe_interrupts

from ..reference import TARGETS


@pytest.fixture(autouse=True)
def default_handler():
    previous, hook = signal.signal(signal.SIGINT, signal.default_int_handler), sys.unraisablehook
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler and sys.unraisablehook is hook


class Finalised:
    def __init__(self, action=None):
        self.action = action

    def __del__(self):
        if self.action:
            self.action()


def ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)
    time.sleep(0)


def in_a_finaliser():
    Finalised(ctrl_c)


def in_a_weak_reference():
    thing = Finalised()
    reference = weakref.ref(thing, ctrl_c)
    del thing
    assert reference() is None


@pytest.mark.parametrize("lose", [in_a_finaliser, in_a_weak_reference])
@pytest.mark.parametrize("waits", [0, 5000])
def test_a_ctrl_c_that_python_drops_arrives_once(lose, waits):
    done = 0
    with pytest.raises(KeyboardInterrupt), safe_interrupts():
        lose()
        while done < waits:
            time.sleep(0.002)
            done += 1
    assert done < waits or not waits
    time.sleep(0.02)  # a second one would end the tests here


def test_other_errors_in_finalisers_reach_the_programs_hook(monkeypatch):
    seen = []
    with monkeypatch.context() as patch:
        patch.setattr(sys, "unraisablehook", lambda lost: seen.append(lost.exc_type))
        with safe_interrupts():
            Finalised(lambda: 1 / 0)
    assert seen == [ZeroDivisionError]


def test_ctrl_c_at_any_moment_is_a_keyboard_interrupt():
    problem = lt.heisenberg(60, targets=TARGETS)
    for delay in range(20):
        timer = threading.Timer(0.02 + 0.003 * delay, signal.raise_signal, (signal.SIGINT,))

        def start_timer(message, fraction, timer=timer):
            if message.startswith("cooling") and timer.ident is None:
                timer.start()

        with pytest.raises(KeyboardInterrupt):
            while True:  # on a busy machine, the timer may be later than the end of one solve
                lt.solve(problem, temperature=0.1, threads=1, progress=start_timer)
