"""All studies at once, with the longest in a process of its own."""

import pytest

import bifkit as bk
from bifkit import studies
from bifkit.studies import _batch


def summaries(monkeypatch, folder, name):
    monkeypatch.setattr(studies, "titles", lambda: {name: ""})
    monkeypatch.setattr(_batch, "_LONGEST", name)
    monkeypatch.setattr(_batch, "thread_count", lambda _: 2)
    return list(_batch.summaries(folder))


def test_the_other_process_writes_its_study_and_sums_it_up(monkeypatch, tmp_path):
    [summary] = summaries(monkeypatch, tmp_path, "drinking")
    report = tmp_path / "drinking" / "report.md"
    assert report.is_file() and summary.startswith(f"{report}: ")


def test_its_failure_is_not_lost(monkeypatch, tmp_path, capfd):
    with pytest.raises(bk.BifkitError, match="absent failed"):
        summaries(monkeypatch, tmp_path, "absent")
    assert "There is no study 'absent'" in capfd.readouterr().err
