"""The bifkit command."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import bifkit as bk
from bifkit.cli import main

MANUAL = (Path(__file__).parent.parent / "docs" / "command-line.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("prey.ode").write_text(re.search(r"```text\n(.*?)```", MANUAL, re.DOTALL)[1])
    Path("bare.txt").write_text("x' = p - q - x^2\n")
    Path("broken.txt").write_text("x' = (p - x\n")


def printed(output, label):
    return float(re.search(rf"^ +{label} +(\S+)", output, re.MULTILINE)[1])


@pytest.mark.parametrize(
    ("options", "angles"),
    [("", ["x"]), ("--no-angles", []), ("--angle y=1 --angle x --domain nonnegative", ["x", "y"])],
)
def test_angles_are_found_declared_or_turned_off(options, angles):
    Path("phases.txt").write_text("x' = w - sin(x)\ny' = sin(2*pi*y)\n")
    command = f"diagram phases.txt --vary w=1.5:2 --no-cycles --out phases {options}"
    assert main(command.split()) == 0
    assert list(bk.load("phases/diagram.bifkit").model.angles) == angles


def test_the_examples_of_the_manual(capsys):
    first, *others = re.findall(r"^bifkit (diagram .*)$", MANUAL, re.MULTILINE)
    assert main(shlex.split(first)) == 0
    output = capsys.readouterr().out
    # The predator invades at K = a d/(1 - d), and cycles begin at K = a (1 + d)/(1 - d).
    assert printed(output, "BP1") == pytest.approx(1 / 3, rel=1e-8)
    assert printed(output, "H1") == pytest.approx(7 / 6, rel=1e-8)
    files = {path.name: path.read_bytes() for path in Path("enrichment").iterdir()}
    assert set(files) == set(re.findall(r"`(diagram\.\w+)`", MANUAL))
    assert files["diagram.png"].startswith(b"\x89PNG") and files["diagram.csv"].count(b"\n") > 20
    assert bk.load("enrichment/diagram.bifkit").special("H")[0]["K"] == pytest.approx(7 / 6)
    for command in others:
        assert main(shlex.split(command)) == 0


def test_xpp_names_match_in_any_case_and_nothing_is_written_unasked(capsys):
    before = set(Path().iterdir())
    command = "diagram prey.ode --vary k=0.1:2 --set D=.5 --set X=1 --domain X=0:9 --domain y=0:inf"
    assert main([*command.split(), "--no-cycles"]) == 0
    assert printed(capsys.readouterr().out, "H1") == pytest.approx(1.5, rel=1e-8)
    assert set(Path().iterdir()) == before


def test_without_a_range_the_states_and_parameters_are_listed(capsys):
    Path("f.m").write_text(
        "function d = f(t, y, p)\nload data\nx = y(1); a = 2; d = a*p.b - p.c*x;"
    )
    assert main(["diagram", "f.m", "--set", "b=3", "--set", "x=4"]) == 0
    output, warned = capsys.readouterr()
    rows = dict(re.findall(r"^  (\w) +(.*)", output, re.MULTILINE))
    assert rows == dict(x="4", a="2", b="3", c="needs --set")
    assert re.fullmatch("bifkit: warning: f.m, line 2: .*\n", warned)


def test_a_matlab_file_takes_values_and_sizes(capsys):
    Path("f.m").write_text("function d = f(t, y, p, q)\nn = 1; d = p - q - y(1:n).^2;")
    assert main(["diagram", "f.m", "--vary", "p=-1:1", "--set", "q=0.25", "--no-cycles"]) == 0
    assert printed(capsys.readouterr().out, "LP1") == pytest.approx(0.25)
    assert main(["diagram", "f.m", "--set", "n=3"]) == 0
    assert "y3" in capsys.readouterr().out


def test_bare_equations_take_their_parameters_from_the_command_line(capsys):
    assert main(["diagram", "bare.txt", "--vary", "p=-1:1", "--set", "q=-0.25"]) == 0
    assert printed(capsys.readouterr().out, "LP1") == pytest.approx(-0.25, rel=1e-8)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("draw", "invalid choice"),
        ("diagram prey.ode --out here", "--vary"),
        ("diagram missing.ode --vary K=0:1", "Cannot read missing.ode"),
        ("diagram . --vary K=0:1", "Cannot read"),
        ("diagram broken.txt --vary p=0:1", "line 1, column"),
        ("diagram bare.txt --vary p=0:1", "--set"),
        ("diagram prey.ode --vary K", "NAME=LOW:HIGH"),
        ("diagram prey.ode --vary K=0,1:2", "NAME=LOW:HIGH"),
        ("diagram prey.ode --vary K=2:1", "reversed"),
        ("diagram prey.ode --vary K=1:1", "empty"),
        ("diagram prey.ode --vary K=1:inf", "not finite"),
        ("diagram prey.ode --vary KK=1:2", "KK"),
        ("diagram prey.ode --vary K=1:2 --vary k=1:3", "different parameters"),
        ("diagram prey.ode --vary K=1:2 --vary a=1:2 --vary d=0:1", "twice"),
        ("diagram prey.ode --vary K=1:2 --set a=nan", "NAME=NUMBER"),
        ("diagram prey.ode --vary K=1:2 --set aa=1", "Did you mean 'a'"),
        ("diagram prey.ode --vary K=1:2 --domain z=0:1", "'z'"),
        ("diagram prey.ode --vary K=1:2 --plot x+", "expression"),
        ("diagram prey.ode --vary K=1:2 --out bare.txt", "it is a file"),
        ("diagram lmhq --vary h=0:1 --domain nonnegative", "its own domain"),
        ("study dealer", "dealers"),
        ("study dealers --out bare.txt/below", "Cannot write"),
    ],
)
def test_a_mistake_gives_one_line(command, message, capsys):
    assert main(command.split()) == 2
    output = capsys.readouterr()
    assert output.err.startswith("bifkit: error: ") and output.err.count("\n") == 1
    assert message in output.err and not output.out


def test_help_has_examples_and_study_lists_the_studies(capsys):
    assert main([]) == 0
    assert "bifkit diagram model.ode --vary" in capsys.readouterr().out
    assert main(["study"]) == 0
    assert re.search(r"^ecstasy +Raves", capsys.readouterr().out, re.MULTILINE)


def test_python_m_gives_the_version_and_the_exit_status():
    def run(*arguments):
        command = [sys.executable, "-m", "bifkit", *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    assert run("--version").stdout == f"bifkit {bk.__version__}\n"
    assert run("--nonsense").returncode == 2
