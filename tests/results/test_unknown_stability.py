"""A NaN eigenvalue says nothing of stability, wherever a result is shown."""

from dataclasses import replace

import numpy as np
import pytest

import bifkit as bk
from bifkit.continuation.curve import HEADER


@pytest.mark.parametrize(
    "text",
    ["x' = sqrt(x)*y - x; y' = 1 - y", "x' = sqrt(x) - x", "x' = -sqrt(x)", "x[n+1] = sqrt(x)"],
)
def test_an_equilibrium_without_a_slope(text):
    point = bk.find_equilibria(bk.Model(text, domain="nonnegative"))[0]
    assert point["x"] == 0 and not point.trusted and not point.stable
    for shown in (repr(point), point._repr_html_()):
        assert "unknown stability" in shown and "nan" not in shown and "nstable" not in shown


def test_a_stretch_of_a_branch(tmp_path):
    known = bk.continue_equilibria(bk.Model("x' = a - x", dict(a=0)), {"a": (0, 1)})
    diagnostics = known._records.diagnostics.copy()
    diagnostics[3:6, HEADER] = np.nan
    records = replace(known._records, diagnostics=diagnostics)
    branch = bk.Branch(replace(known._trace, records=records))
    assert np.flatnonzero(~branch.trusted).tolist() == [3, 4, 5]
    assert "the eigenvalues there cannot be trusted" in " ".join(repr(branch).split())
    drawn = {line.get_gid() for line in branch.plot().lines}
    assert drawn == {"equilibria stable", "equilibria unreliable"}
    branch.to_csv(tmp_path / "table")
    column = [row.split(",")[2] for row in (tmp_path / "table").read_text().splitlines()]
    assert column[3:8] == ["True", "", "", "", "True"]
