"""The benchmark reads AUTO's output and judges and prints its rows correctly. Nothing is timed."""

import json
import math

import pytest

from benchmarks import auto, problems, runner
from benchmarks.table import Row, markdown, quantity

SCREEN = """
  BR    PT  TY  LAB    PAR(1)        L2-NORM       MAX U(1)       PERIOD
   2     2  TR    4   8.88677E-03   6.33588E+00   4.15320E+00   7.52816E+00
   2     3  R2    5   3.00000E-03   4.98394E+01   1.00000-100   1.41278E+01
"""
TABLE = """\
   0   NDIM=   4   IPS =   2   IRS =   2   ILP =   1
   0
   0    PT  TY  LAB    PAR(1)             L2-NORM            MAX U(1)            PERIOD
  -2     1   0    0  1.0247908876E-002  4.7591218873E+000  1.6251362228E+000  7.0448030452E+000
  -2    -2   8    4  8.8867708094E-003  6.3358800000E+000  4.1532000000E+000  7.5281625516E+000
  -2     3 -76    5 -3.0000000000E-003  4.9839400000E+001  1.0000000000-100   1.4127800000E+001
"""


def test_output_of_auto_is_read():
    points, (torus, resonance) = auto.parse(SCREEN, TABLE)
    assert (points, torus.kind, torus.label, resonance.kind) == (3, "TR", 4, "R2")
    assert (torus.values["PAR(1)"], torus.values["PERIOD"]) == (8.8867708094e-3, 7.5281625516)
    assert (resonance.values["PAR(1)"], resonance.values["MAX U(1)"]) == (-3e-3, 1e-100)


@pytest.mark.skipif(not auto.library(), reason=f"needs {auto.INSTALL}")
def test_auto_finds_the_fold_of_bratu_from_our_fortran(tmp_path):
    program = auto.build(problems.bratu, ("a",), tmp_path)
    start = dict(U={1: 0.0, 2: 0.0}, PAR={1: 0.0})
    constants = dict(NDIM=2, IPS=1, IRS=0, ILP=1, ICP=[1], NTST=5, NMX=25, EPSS=1e-7) | start
    output = auto.run(program, constants | dict(DS=0.1, DSMAX=0.1))
    (fold,) = (point for point in output.labelled if point.kind == "LP")
    assert fold.values["PAR(1)"] == pytest.approx(1 / math.e, rel=1e-8)


@pytest.mark.parametrize(
    ("row", "verdict"),
    [
        (Row("race", 1.0, 3, peer="P", theirs=3.0), "met"),
        (Row("race", 1.0, 3, peer="P", theirs=2.9), "MISSED"),
        (Row("race", 1.0, 3, peer="P", theirs=9.0, fault="less accurate"), "MISSED"),
        (Row("race", 1.0, 3, peer="P"), "not judged"),
        (Row("wait", 1.9, 2), "met"),
        (Row("wait", 2.1, 2), "MISSED"),
    ],
)
def test_verdict(row, verdict):
    assert row.verdict == verdict


def test_table():
    row = Row("cycles", 2e-3, 3, peer="AUTO", theirs=9e-3, points=(20, 30), errors=(3e-9, 7e-8))
    titles, _, cells = (
        [c.strip() for c in line.split("|")] for line in markdown([row]).split("\n")
    )
    assert dict(zip(titles[1:-1], cells[1:-1], strict=True)) == {
        "job": "cycles",
        "bifkit": "2.00 ms",
        "AUTO": "9.00 ms",
        "ratio": "4.50×",
        "target": "≥ 3×",
        "verdict": "met",
        "points": "20 / 30",
        "time a point": "100 µs / 300 µs",
        "error": "3e-09 / 7e-08",
    }
    assert (quantity(0.99999), quantity(1234.5, "MB")) == ("1.00 s", "1234 MB")


def test_each_table_of_the_manual_is_rewritten_in_place():
    sections = {group.title: [Row("a new row", 1.0, 2)] for group in runner.GROUPS.values()}
    page = runner.updated(runner.PAGE.read_text(encoding="utf-8"), sections, "an abacus")
    assert page.count("a new row") == page.count("Measured on") == len(sections)
    assert runner.updated(page, sections, "an abacus") == page


def test_a_missing_peer_and_a_failed_group_are_reported(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("AUTO_DIR", str(tmp_path))
    broken = runner.Group(runner.GROUPS["cycles"].title, "table.absent")
    monkeypatch.setitem(runner.GROUPS, "cycles", broken)
    assert runner.main(["--only", "cycles", "--out", str(tmp_path)]) == 1
    assert auto.INSTALL in capsys.readouterr().out
    (row,) = json.loads((tmp_path / "results.json").read_text())["rows"]
    assert (row["verdict"], "AttributeError" in row["fault"]) == ("MISSED", True)
    assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")
