"""The dealers and ecstasy studies: their values, verdicts and files.

Expected equilibria and bifurcation points come from exact elimination or Newton's method at 40
digits. Durations and tipping values come from independent integrations and hold to about 7 digits.
"""

import csv
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from bifkit.studies import run_study

EXACT = {
    "dealers": {
        "fig1a.equilibria": [[0, 0], [0.06742115881280512, 0.006271819346710812]],
        "fig1b.equilibria": [
            [0, 0],
            [0.038264439914038176, 0.0007544171552331718],
            [0.058321571989725804, 0.0025300723489760733],
        ],
        "fig1c.equilibria": [[0, 0]],
        "no_effort.eigenvalues": [-0.01, 0.04],
        "fig2.z_min": 1e-4,
        "fig2.z_max": 9.381815679594092e-4,
        "fig3.z_max": [
            1.6167411315159188e-4,
            3.2018155310915305e-4,
            9.381815679594092e-4,
            2.0334634690870345e-3,
            4.057849612026984e-3,
        ],
        "fig3.meeting_c": 2.03e-4,
        "fig4a.z_min_at_0": 5e-5,
        "fig4a.best_mu": 0,
        "fig4a.least_z_max": 5.074735514343723e-4,
        "fig4a.meeting_mu": 0.9993753903810119,
        "fig4b.best_mu": 0.43423507056582344,
        "fig4b.least_z_max": 2.6453917642e-3,
        "fig4b.meeting_mu": 16 / 17,
    },
    "ecstasy": {
        "example.R0": 0.7119747370052502,
        "example.Rc": 1.0179567571969543,
        "example.fold_phi": 0.032159817114917416,
        "example.transcritical_phi": 0.14045442176870748,
        "example.F": [0.00050666736, 3608.2162747788566],
        "example.equilibria": [
            [0.797799174690509, 0.20220082530949107, 0, 0],
            [0.7222345886452527, 0.27353918443136854, 0.002942533058399353, 0.00128369386497944],
            [0.08529670893896033, 0.17586868831164235, 0.7312596736366505, 0.007574929112746922],
        ],
        "fig4.Rc_R0": [0.7692307692307693, 0.9264705882352942],
        "fig5.Rc_R0": [1.0025641025641026, 1.1391880695940348],
        "fig6.Rc_R0": [0.7692307692307693, 36.39705882352941],
        "fig7.Rc_R0": [1.0025641025641026, 0.11391880695940348],
        "fig4.endemic": [],
        "fig5.endemic": [
            [0.19990761512419306, 0.0028347694444600976, 0.7616041384211425, 0.035653477010204326]
        ],
        "fig6.endemic": [
            [0.7905700073113657, 0.06764454354100315, 0.11348665449405201, 0.028298794653579127],
            [0.2859656249631207, 0.029922448207064214, 0.6467988479996937, 0.03731307883012142],
        ],
        "fig7.endemic": [
            [0.8642231782054944, 0.10642948481959738, 0.02033083192810503, 0.009016505046803128],
            [0.20663621890814615, 0.028590338637862193, 0.7285256939722043, 0.0362477484817873],
        ],
        "table2.transcritical_eps": [0.039, 0.03998755186721992],
        "table2.fold_Rc": 0.02161074693989555 / 0.039,
        "R_e": 0.01504501975,
        # The first fold lies 5.8e-7 from the crossing of R0 = 1.
        "bifurcations.delta_s": [0.0311118663000316, 0.0311124481327801, 0.0321, 0.293732154087527],
        "fold.phi": 0.03631867767587048,
        "fold.eps": 0.02161074693989555,
        "fold.delta_s": 0.2937321540875268,
        "fold.gamma": 0.09865294104348458,
        "fold.tau": 0.06488758018355809,
        "fold.alpha": 0.09659087360812352,
        "fold.delta_v": 0.4860341717113146,
    },
}
INTEGRATED = {
    "dealers": {
        "fig5.shortest_shock": 22.945713247,
        "shortest_shocks": [
            [1.5e-3, 38.278300161],
            [2e-3, 22.945713247],
            [3e-3, 12.841576027],
            [5e-3, 6.849714445],
        ],
    },
    "ecstasy": {
        "fig7.users_after_12_years": 0.1477175684,
        "tipping.phi": 0.18321330,
        "tipping.eps": 0.03516652,
        "tipping.delta_s": 0.03883430,
        "tipping.gamma": 0.01836092,
        "tipping.tau": 0.02298284,
        "tipping.alpha": 0.17497979,
        "tipping.delta_v": 0.19890752,
    },
}
# Every claim that is wrong in the paper, by words that only it contains. The others hold.
WRONG = {
    "dealers": [],
    "ecstasy": [
        "With delta_s = 0.22189",
        "With that value there are two",
        "Rc is 1.001796",
        "F(0) and F(1)",
        "F(0) negative",
        "equation 9",
        "if only phi changes",
        "phi = 0.007 and mu = 0.275",
        "is a reproduction number",
        "8% susceptible",
        "eps rises by 0.001",
        "0.9858",
        "down to Rc = 0.1795",
        "At eps = 0.006999",
        "at Rc = 1 is backward",
        "Only the sum",
        "delta_v needs a large decrease",
    ],
}


@pytest.fixture(scope="module", params=list(EXACT))
def study(request, tmp_path_factory):
    save = Figure.savefig

    def save_quickly(figure, path, **options):
        # Every figure is still drawn. Embedding fonts in each PDF would double the time.
        return path.touch() if path.suffix == ".pdf" else save(figure, path, dpi=50, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", save_quickly)
        return request.param, run_study(request.param, tmp_path_factory.mktemp(request.param))


def test_computed_values(study):
    name, report = study
    for table, tolerance in ((EXACT, 1e-8), (INTEGRATED, 1e-6)):
        for key, expected in table[name].items():
            assert np.shape(report.values[key]) == np.shape(expected), key
            np.testing.assert_allclose(report.values[key], expected, tolerance, 1e-14, err_msg=key)


def test_verdicts(study):
    name, report = study
    rejected = [claim.text for claim in report.claims if not claim.agrees]
    assert len(rejected) == len(WRONG[name]), rejected
    assert all(words in text for words, text in zip(WRONG[name], rejected)), rejected
    assert len(report.claims) > len(rejected) + 10


def test_every_figure_is_written_with_its_data(study):
    name, report = study
    text = (report.folder / "report.md").read_text(encoding="utf-8")
    assert all((report.folder / link).is_file() for link in re.findall(r"\]\((.+?)\)", text))
    numbers = set()
    for figure in report.figures:
        with (report.folder / f"{figure}.csv").open(encoding="utf-8") as file:
            assert sum(np.isfinite(float(row["y"])) for row in csv.DictReader(file)) > 20
        if span := re.match(r"fig(\d+)(?:-(\d+))?", figure):
            numbers |= set(range(int(span[1]), int(span[2] or span[1]) + 1))
    assert numbers == set(range(1, 6) if name == "dealers" else range(2, 19))
