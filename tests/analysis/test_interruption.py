"""Ctrl-C hands back what was computed, and never keeps a program from stopping."""

import signal
import subprocess
import sys

import pytest

import bifkit as bk
from bifkit.continuation import driver
from bifkit.results import interruption

FOLD = bk.Model("x' = a - x^2", dict(a=1), dict(x=1))


@pytest.fixture
def press(monkeypatch):
    """Make Ctrl-C arrive in every run, after its first few steps."""
    follow = driver.follow

    def interrupted(curve, attempts):
        follow(curve, 5)
        raise KeyboardInterrupt

    monkeypatch.setattr(driver, "follow", interrupted)
    monkeypatch.setattr(interruption, "_last_press", [-1e9])
    monkeypatch.setattr(interruption, "_is_at_prompt", lambda: False)


def test_in_a_script_a_diagram_raises_with_its_part(press):
    with pytest.raises(KeyboardInterrupt) as caught:
        bk.diagram(FOLD, {"a": (-1, 2)})
    partial = caught.value.partial
    assert len(partial.branches[0]) > 1 and "interrupted" in partial.unfinished[-1]


def test_at_a_prompt_a_diagram_is_returned_and_marked(press, monkeypatch, capsys):
    monkeypatch.setattr(interruption, "_is_at_prompt", lambda: True)
    assert "interrupted" in str(bk.diagram(FOLD, {"a": (-1, 2)}))
    assert "interrupted" in capsys.readouterr().err


def test_a_second_press_stops_a_loop_over_branches(press):
    assert "Interrupted" in bk.continue_equilibria(FOLD, {"a": (-1, 2)}).stop_reasons[1]
    with pytest.raises(KeyboardInterrupt):
        bk.continue_equilibria(FOLD, {"a": (-1, 2)})


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_one_signal_stops_a_script_that_loops_over_models():
    loop = """
import signal, bifkit as bk
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
model = bk.Model("x' = a - x^2 + b*x", dict(a=1, b=0))
for k in range(100_000):
    bk.diagram(model.replace(b=k / 1e5), {"a": (-1, 2)})
    print(flush=True)
"""
    command = [sys.executable, "-c", loop]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as script:
        try:
            script.stdout.readline()
            script.stdout.readline()
            script.send_signal(signal.SIGINT)
            assert b"Interrupt" in script.communicate(timeout=60)[1]
        finally:
            script.kill()
