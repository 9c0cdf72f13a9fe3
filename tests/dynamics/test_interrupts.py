"""Ctrl-C stops a script that loops over new models, wherever it lands."""

import gc
import itertools
import signal
import sys
import threading
import weakref

import numpy as np
import pytest

import bifkit as bk
from bifkit.kernels import cache
from bifkit.model.numerics import numerics

numbers = itertools.count(100)


def oscillator():
    return bk.Model(f"x' = y; y' = a*y - x - y^3*{next(numbers)}/100", dict(a=1), [0.1, 0])


def arrivals():
    return bk.Model.from_flows([(None, "n", str(next(numbers))), ("n", None, "n")], {}, dict(n=0))


CALLS = {
    "simulate": lambda: bk.simulate(oscillator(), 100),
    "lyapunov": lambda: bk.lyapunov(oscillator()),
    "regime_map": lambda: bk.regime_map(oscillator(), {"a": np.linspace(-1, 1, 16)}, threads=2),
    "orbit_diagram": lambda: bk.orbit_diagram(oscillator(), {"a": [0.5, 1]}, "x"),
    "gillespie": lambda: bk.gillespie(arrivals(), 10, 20, 0),
}


@pytest.fixture(autouse=True)
def models_are_always_compiled(monkeypatch):
    write = cache.write
    monkeypatch.setattr(
        cache, "write", lambda name, code: name.startswith(cache.MODEL) or write(name, code)
    )


@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c_ends_the_loop(name):
    CALLS[name]()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for delay in np.linspace(0.005, 0.1, 8):
            timer = threading.Timer(delay, signal.raise_signal, [signal.SIGINT])
            with pytest.raises(KeyboardInterrupt):
                timer.start()
                while not timer.finished.is_set():
                    CALLS[name]()
            timer.join()
    finally:
        signal.signal(signal.SIGINT, previous)


def test_freeing_a_model_runs_no_python_that_could_drop_a_ctrl_c():
    model = oscillator()
    bk.simulate(model, 1), bk.lyapunov(model)
    field = numerics(model).field
    is_alive, called = weakref.ref(field), []
    del model
    for _ in range(40):  # the last few models are remembered
        numerics(oscillator())
    gc.collect()
    callbacks = gc.callbacks[:]
    gc.callbacks.clear()
    sys.setprofile(lambda frame, event, _: event == "call" and called.append(frame.f_code))
    del field
    gc.collect()
    sys.setprofile(None)
    gc.callbacks[:] = callbacks
    assert is_alive() is None and not called
