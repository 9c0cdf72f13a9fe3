"""Saving and loading changes nothing, writes are safe, and tables hold every digit."""

import csv
import errno
import os
import stat
import sys
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

import bifkit as bk
from bifkit.model.system import MissingCode
from tools.make_fixtures import MAKERS, bautin, bautin_function, made

BRANCHES = [name for name in MAKERS if name.startswith(("equilibria", "cycles", "curve"))]
BRANCHES.remove("equilibria_function")
TABLES = ["cycles", "curve_H", "diagram", "trajectory", "regime_map", "orbit_diagram", "ensemble"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and permissions")


@pytest.fixture
def reloaded(tmp_path):
    def copy(result):
        result.save(tmp_path / "saved")
        return bk.load(tmp_path / "saved")

    return copy


def seen(value):
    """Return all that a user can read from a result, as plain data."""
    if isinstance(value, list | tuple):
        return [seen(item) for item in value]
    if not hasattr(value, "save"):
        return dict(value) if hasattr(value, "keys") else value
    members = vars(type(value)).items()
    names = {name for name, member in members if isinstance(member, property | cached_property)}
    names |= set(getattr(value, "__dict__", ()))
    names -= {"point", "rhs", "jacobian"} | (
        {"orbit"} if getattr(value, "period", None) is None else set()
    )
    names -= {"regions"} if len(getattr(value, "ranges", ())) > 1 else set()
    found = {name: seen(getattr(value, name)) for name in names if not name.startswith("_")}
    if isinstance(value, bk.Branch):
        found["points"] = seen([value[0], *value.special(), value[-1]])
    table = value._columns() if hasattr(value, "to_csv") else {}
    return found | {"type": type(value), "text": repr(value), "table": table}


@pytest.mark.parametrize("name", MAKERS)
def test_every_result_comes_back_unchanged(name, tmp_path):
    made(name).save(tmp_path / "first")
    loaded = bk.load(tmp_path / "first")
    assert_equal(seen(loaded), seen(made(name)))
    loaded.save(tmp_path / "second")
    assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes()


@pytest.mark.parametrize("name", BRANCHES)
def test_a_loaded_branch_goes_on_as_the_original(name, reloaded):
    branch = made(name)
    parameter, (low, high) = list(branch.ranges.items())[-1]
    wider = {parameter: (low - 0.2 * (high - low), high + 0.2 * (high - low))}
    middle = {branch.free[0]: np.mean(branch[branch.free[0]][1:3])}
    results = [[one.extend(wider), one.at(middle)] for one in (branch, reloaded(branch))]
    assert_equal(*map(seen, results))


@pytest.mark.parametrize(
    ("name", "label", "run", "ranges"),
    [
        ("equilibria", "H1", bk.continue_cycles, dict(a=(-0.1, 0.1))),
        ("equilibria", "H1", bk.continue_equilibria, dict(b=(0, 2))),
        ("equilibria_conserved", "BP1", bk.continue_equilibria, dict(beta=(0.05, 0.3))),
        ("cycles", "LPC1", bk.continue_bifurcation, dict(a=(-1, 0), b=(0.9, 1.1))),
        ("cycles_map", "PD1", bk.continue_cycles, dict(r=(3, 3.56))),
        ("cycles_forced", "PD1", bk.continue_cycles, dict(a=(0.2, 0.3))),
        ("curve_H", "GH1", bk.continue_bifurcation, dict(a=(-0.1, 0.1), b=(-0.2, 0.2))),
        ("diagram", "BP1", bk.continue_equilibria, dict(a=(-2, 2))),
    ],
)
def test_a_loaded_point_starts_the_same_run(name, label, run, ranges, reloaded):
    point = made(name).point(label)
    expected = seen(run(point, ranges))
    for copy in (reloaded(point), reloaded(made(name)).point(label)):
        assert_equal(seen(copy), seen(point))
        assert_equal(seen(run(copy, ranges)), expected)


def test_cycles_start_from_a_loaded_trajectory(reloaded):
    run = reloaded(bk.simulate(bautin().replace(a=2, x=1), 60))
    assert_allclose(bk.continue_cycles(run, {"a": (2, 6)}).at(a=6)[0]["s"], 3, rtol=1e-8)


def test_an_unfinished_branch_keeps_its_options_and_can_be_finished(reloaded):
    options = dict(tolerance=1e-7, max_step=0.01, max_points=5)
    part = bk.continue_equilibria(bautin(), {"a": (-1, 1)}, **options)
    loaded = reloaded(part)
    assert "limit on points" in loaded.stop_reasons[1] and not loaded.special()
    assert_equal(seen(loaded.extend()), seen(part.extend()))
    assert abs(loaded.extend(max_points=1000).point("H1")["a"]) < 1e-8


def test_branches_of_unusual_shape_come_back(reloaded):
    circle = bk.Model("x' = 1 - a^2 - x^2", dict(a=0), dict(x=1))
    ending = bk.Model("g = 1 - a^2 - x^2 - y^2; x' = g*x - y; y' = x + g*y", dict(a=-2), [0, 0])
    ecology = bk.Model("x' = x*(1 - x) - x*y/(h + x); y' = y*(x/(h + x) - m)", dict(h=0.3, m=0.6))
    results = [
        bk.continue_equilibria(circle, {"a": (-2, 2)}),
        bk.diagram(ending, {"a": (-2, 2)}),  # its cycles end at a second Hopf point
        bk.diagram(ecology, {"h": (0.2, 0.5), "m": (0.4, 0.9)}, cycles=False),
        bk.diagram(bk.Model("x' = 1 + a^2 + x^2", dict(a=0)), {"a": (0, 1)}),  # it is empty
    ]
    for result in results:
        assert_equal(seen(reloaded(result)), seen(result))


def test_trajectories_of_unusual_shape_come_back(reloaded):
    decay = bk.Model("x' = -x", init=[1])
    runs = [
        bk.simulate(decay, -1),
        bk.simulate(decay, 1, times=[0, 0.5, 1]),
        bk.simulate(decay, 1).after(0.3),
        bk.simulate(bk.Model("x' = x^2", init=[1]), 2),
        bk.simulate(made("model_map"), 5),
        made("point_cycle").orbit,
    ]
    for run in runs:
        assert_equal(seen(reloaded(run)), seen(run))
    assert len(reloaded(runs[1].peaks("x"))) == 0


def test_cycles_of_a_function_keep_what_only_its_code_could_tell(reloaded):
    cycles = bk.continue_cycles(made("point_function"), {"a": (-0.3, 0.1)})
    curve = bk.continue_bifurcation(made("point_function"), {"a": (-1, 1), "b": (0.5, 2)})
    loaded = reloaded(cycles)
    assert_equal(seen(reloaded(loaded)), seen(cycles))
    assert reloaded(curve[2]).normal_form["l1"] == pytest.approx(curve[2]["b"])
    with pytest.raises(MissingCode, match=bautin_function.__name__):
        loaded.extend({"a": (-1, 1)})


finite = st.floats(allow_nan=False, allow_infinity=False)


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck), max_examples=40)
@given(finite, finite, st.lists(st.floats(), min_size=1, max_size=5))
def test_every_bit_of_every_number_is_kept(reloaded, a, x, states):
    model = bk.Model("x' = a", dict(a=a), dict(x=x))
    loaded = reloaded(bk.Trajectory(model, np.arange(len(states)), np.array(states)[:, None]))
    assert (loaded.model.params["a"].hex(), loaded.model.init["x"].hex()) == (a.hex(), x.hex())
    assert loaded["x"].tobytes() == np.array(states).tobytes()


@pytest.mark.parametrize("method", ["save", "to_csv"])
@pytest.mark.parametrize(("module", "step"), [(os, "fsync"), (Path, "replace")])
@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), bk.FileError),
        (KeyboardInterrupt, KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_old_file(method, module, step, fault, raised, tmp_path):
    def fail(*_):
        raise fault

    path, write = tmp_path / "result", getattr(made("equilibria"), method)
    path.write_text("old")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(raised):
        patch.setattr(module, step, fail)
        write(path)
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["result"]


@pytest.mark.parametrize("path", ["missing/result", ".", "", "a\0b", "n" * 5000, None, 3])
def test_a_bad_path_is_named(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bk.FileError, match="Cannot write"):
        bautin().save(path)
    with pytest.raises(bk.FileError, match="Cannot read"):
        bk.load(path)
    assert not os.listdir(tmp_path)


@posix
def test_saving_again_keeps_a_link_and_the_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    bautin().save(link)
    assert link.is_symlink() and bk.load(real) == bautin()
    assert stat.S_IMODE(real.stat().st_mode) == 0o600


@posix
def test_a_table_can_go_to_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        made("orbit_diagram").to_csv(pipe)
        assert reader.readline() == "r,x\n" and pipe.is_fifo()


@pytest.mark.parametrize("name", TABLES)
def test_csv_and_dataframe_hold_the_same_table_to_the_last_digit(name, tmp_path):
    pytest.importorskip("pandas")
    made(name).to_csv(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    frame = made(name).to_dataframe()
    assert header == list(frame.columns) and len(rows) == len(frame) > 0
    for title, texts in zip(header, zip(*rows)):
        values = frame[title].tolist()
        assert_equal(
            list(map(float if type(values[0]) is float else str, texts)),
            [value if type(value) is float else str(value) for value in values],
        )


def test_the_table_of_cycles(tmp_path):
    made("cycles").to_csv(tmp_path / "table.csv")
    header, *rows = csv.reader((tmp_path / "table.csv").read_text().splitlines())
    assert header == ["a", "period", "min(x)", "max(x)", "min(y)", "max(y)", "stable", "label"]
    [fold] = [row for row in rows if row[-1]]
    assert fold[-2:] == ["False", "LPC1"]
    expected = [-1 / 4, np.pi, *np.sqrt(0.5) * np.array([-1, 1, -1, 1])]
    assert_allclose(np.array(fold[:-2], float), expected, rtol=1e-7)


@pytest.mark.parametrize("name", TABLES)
def test_only_the_dataframe_needs_pandas(name, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    made(name).to_csv(tmp_path / "table.csv")
    with pytest.raises(bk.BifkitError, match="pip install pandas"):
        made(name).to_dataframe()
