"""Tasks on threads end as they would in turn, and Ctrl-C reaches them."""

import threading
from functools import partial

import pytest

from bifkit import team
from bifkit.progress import Progress


def test_results_keep_their_order_though_the_first_task_ends_last():
    has_ended = threading.Event()

    def first():
        return has_ended.wait(60) and "first"

    def second():
        has_ended.set()
        return "second"

    assert team.together([first, second], 2) == ["first", "second"]


def test_a_failure_is_raised_after_the_other_tasks_have_done_their_work():
    done = []
    with pytest.raises(ZeroDivisionError):
        team.together([lambda: 1 / 0, *(partial(done.append, k) for k in range(5))], 2)
    assert sorted(done) == [0, 1, 2, 3, 4]


def test_ctrl_c_ends_running_tasks_and_starts_no_more(monkeypatch):
    running, started = threading.Barrier(3), []

    def endless():
        started.append(True)
        running.wait(60)
        while True:
            Progress("", enabled=False).update()

    def press(*_):
        running.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr(team, "wait", press)
    with pytest.raises(KeyboardInterrupt):
        team.together([endless] * 4, 2)
    assert len(started) == 2
