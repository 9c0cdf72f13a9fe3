"""The report writer, the catalogue of models, and the wheel that carries both."""

import csv
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import bifkit as bk
from bifkit.studies import Report, run_study, titles

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize(
    ("printed", "computed", "agrees"),
    [
        ("0.43", 0.4342, True),
        ("0.43", 0.4251, True),
        ("0.43", 0.4249, False),
        ("0.1134", 0.113487, True),  # cut off, not rounded
        ("0.1134", 0.11351, False),
        ("-0.1134", -0.113487, True),
        ("-0.1134", 0.1134, False),
        ("0.7120", 0.7115, False),  # a final zero is a digit
        ("5e-5", 5.2e-5, True),
        ("1, 2", [1, 2], True),
        ("1, 2", [1, 2, 3], False),
        ("1", np.nan, False),
    ],
)
def test_a_verdict_follows_from_the_printed_digits(tmp_path, printed, computed, agrees):
    assert Report(tmp_path, "Title").compare("It is", printed, computed) is agrees


def test_a_report_holds_claims_figures_and_their_data(tmp_path):
    report = Report(tmp_path / "new", "A title.\n\nThe source.")
    with report.figure("one", "A caption.", 1, 2, size=(2, 1)) as (left, right):
        left.plot([1, 2, np.nan], [0.1, 1 / 3, 5], label="line")
        left.axhline(7)
        right.pcolormesh([10, 20], [30], [[1, 2]])
    report.compare("|x| is", "2.0", 2.5, key="size", otherwise="a misprint")
    report.compare("It is near", "2.0", 2.5, tolerance=1, otherwise="never shown")
    report.write()

    text = (report.folder / "report.md").read_text(encoding="utf-8")
    assert text.startswith("# A title\n\nThe source.\n\n**1 of the 2 claims")
    assert r"| \|x\| is 2.0 | 2.5 | **does not agree**: a misprint |" in text
    assert "| agrees: within 1 |" in text and "never shown" not in text
    assert (report.folder / "one.png").read_bytes().startswith(b"\x89PNG")
    assert (report.folder / "one.pdf").read_bytes().startswith(b"%PDF")
    with (report.folder / "one.csv").open() as file:
        rows = [
            (r["panel"], r["name"], float(r["x"]), r["y"], r["value"]) for r in csv.DictReader(file)
        ]
    assert rows == [
        ("1", "line", 1, "0.1", ""),
        ("1", "line", 2, repr(1 / 3), ""),
        ("2", "", 10, "30.0", "1.0"),
        ("2", "", 20, "30.0", "2.0"),
    ]
    assert (report.folder / "values.csv").read_text() == "key,index,value\nsize,0,2.5\n"


def test_an_unknown_study_is_refused_before_anything_is_written(tmp_path):
    assert "hysteresis" in titles()["dealers"]
    with pytest.raises(bk.ArgumentError, match=r"The studies are .*dealers"):
        run_study("../dealers", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_model_is_a_model_whatever_was_imported_first():
    from bifkit.models.ecstasy import model

    assert bk.models.ecstasy is model
    for name in bk.models.__all__:
        assert isinstance(getattr(bk.models, name), bk.Model)
    with pytest.raises(AttributeError, match=r"it has .*lmhq"):
        _ = bk.models.lmhw


def test_the_wheel_holds_models_and_studies_inside_the_package(tmp_path):
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path)]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        tops = {name.partition("/")[0] for name in wheel.namelist()}
        wheel.extractall(tmp_path / "site")
    assert tops == {"bifkit", f"bifkit-{bk.__version__}.dist-info"}

    code = "from bifkit import models as m, studies as s\n"
    code += "print(*m.__path__); print(*m.__all__, *s.titles())"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path / "site", text=True)
    folder, names = output.splitlines()
    assert Path(folder).samefile(tmp_path / "site" / "bifkit" / "models")
    assert names.split() == [*bk.models.__all__, *titles()]
