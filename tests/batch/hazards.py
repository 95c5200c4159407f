"""Cases that do harm to the worker that solves them. Workers import this module to unpickle them."""

import ctypes
import os
import signal
import time
from dataclasses import fields
from pathlib import Path

import dyn_opf

#: Seconds after which a wait counts as a hang.
PATIENCE = 120


def scenarios(count):
    """Variants of one small grid, with costs that rise in order."""
    case = dyn_opf.read_case("case5_pjm")
    return [case.with_loads(scale=0.8 + 0.03 * index) for index in range(count)]


class Hazard(dyn_opf.Case):
    """Acts when a process other than its maker first reads its branches, which a solve does at once."""

    def __getattribute__(self, name):
        state = object.__getattribute__(self, "__dict__")
        if name == "branch" and state.get("maker", os.getpid()) != os.getpid():
            del state["maker"]
            _act(state["action"], state["marker"])
        return object.__getattribute__(self, name)


def hazard(case, action, marker=None):
    """`case`, with the same data. The worker writes its process id to the file `marker` before it acts."""
    armed = Hazard(**{each.name: getattr(case, each.name) for each in fields(case)})
    vars(armed).update(maker=os.getpid(), action=action, marker=marker and str(marker))
    return armed


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def worker_at(marker):
    """The id of the process that took up the case with this marker."""
    return int(wait_for(lambda: marker.exists() and marker.read_text()))


def _act(action, marker):
    again = marker and Path(marker).exists()
    if marker:
        Path(marker).write_text(str(os.getpid()))
    if action == "segfault":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        ctypes.string_at(0)
    elif action == "exit":
        os._exit(3)
    elif action == "raise":
        raise ZeroDivisionError("in the\nsolver")
    elif action == "interrupt":
        signal.raise_signal(signal.SIGINT)
    elif action == "hang" or (action == "hang once" and not again):
        time.sleep(2 * PATIENCE)
