"""All studies at once, in two processes."""

import pytest

import bifkit as bk
from bifkit import studies
from bifkit.studies import _batch


def test_one_study_is_written_though_the_other_fails(monkeypatch, tmp_path, capfd):
    monkeypatch.setattr(studies, "titles", lambda: {"drinking": "", "absent": ""})
    monkeypatch.setattr(_batch, "_LONGEST", "absent")
    summaries, report = _batch.summaries(tmp_path), tmp_path / "drinking" / "report.md"
    assert next(summaries).startswith(f"{report}: ") and report.is_file()
    with pytest.raises(bk.BifkitError, match="A study failed"):
        next(summaries)
    assert "There is no study 'absent'" in capfd.readouterr().err
