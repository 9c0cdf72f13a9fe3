"""The crack study against values from exact elimination and tight, independent integration."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bifkit.studies import run_study

EXACT = {
    "section2.R0": 1753.3343563931005,
    "section4.R0": 7.111042122928477,
    "section5.R0": 2.0347735272502225,
    "section6.R0": 2.478683220899916,
    "fig19.R0": 2.933935242283924,
    "section2.threshold": 4.072240969878765e-05,
    "section4.threshold": 0.010040722409698787,
    "section5.threshold": 0.0350899001996008,
    "section6.threshold": 0.028805617191404297,
    "section2.men": [0.0005703418725320405, 0.9816999195479554, 0.017729738579512506],
    "section4.men": [0.0006636035002192082, 0.9810579402409588, 0.018278456258821976],
    "section5.men": [0.018819654704872485, 0.16662802466515933, 0.8145523206299682],
    "section6.men": [0.40290895778793, 0.0012121799740903, 0.00075749196341694, 0.59512137027456],
    "section4.women": [
        0.001724146821226047, 0.9232294381463746, 0.04144092734026134,
        5.9724996358045256e-05, 0.03005858469128006, 0.00348717800449991,
    ],
    "det_A_E": [-0.0456756464, 0.0228378232],
    "simplex.eigenvalue": -0.022506342341724047,
    "jail.R0_200_years": 1.6444921421325767,
    "jail.arrests_200_years": 0.09191776892430278,
    "jail.term_at_0.1": 158.16650581937262,
    "fig17.period": 5684.2868127566435,
    "age.R0": 1753.3343563931005,
}  # fmt: skip

TRANSIENTS = {
    "section6.printed_sum": 3.1597099497863494,
    "fig16.overtaking": [101.16495053648752, 145.05599290906798],
    "fig19.overtaking": [65.62725093317034, 109.38116830068562],
    "fig19.peaks": [73.57900483109547, 48.10971731113133],
    "fig17.return": [25742.76639115362, 5.787862832173581e-44],
}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return run_study("crack", tmp_path_factory.mktemp("crack"))


@pytest.mark.parametrize("key", EXACT)
def test_equilibria_and_thresholds(report, key):
    assert report.values[key] == pytest.approx(EXACT[key], rel=1e-9, abs=0)


@pytest.mark.parametrize("key", TRANSIENTS)
def test_transients(report, key):
    assert report.values[key] == pytest.approx(TRANSIENTS[key], rel=1e-6, abs=0)


def test_the_endemic_state_holds_on_the_simplex_for_30000_years(report):
    assert report.values["simplex.drift"] < 1e-12
    assert report.values["simplex.gap"] < 1e-10


def test_without_the_constraint_the_simplex_repels(report):
    beta, gamma, rho, mu, d = 0.0714, 0.00578, 0.32, 4e-5, 0.01

    def men(_, u):
        x, y, z = u
        flows = [mu - beta * x * y, (beta * x - gamma - d) * y + rho * z, gamma * y - rho * z]
        return flows + (d * y - mu) * u

    end = solve_ivp(men, (0, 1000), [0.816 + 1e-6, 0.184, 0], "DOP853", rtol=1e-12, atol=1e-14)
    assert report.values["simplex.growth"] == pytest.approx(end.y[:, -1].sum() - 1, rel=1e-6)


def test_sensitivities(report):
    ours, likely = report.values["section8.claim1"]
    assert ours == pytest.approx([246.397, 131.367, -52.794, -67.435, 133.242, -75.814], abs=1e-3)
    assert likely == pytest.approx([258.688, 388.74, -28.163, -48.304, 1146.024, -53.244], abs=1e-3)
    pregnant_users = [-0.531185, -0.274753, -0.017178, -0.680249, -0.543474, -0.384588, -0.756393]
    assert report.values["fig27"][1] == pytest.approx(pregnant_users, abs=1e-6)
    assert report.values["fig27.close"] == 31


def test_stochastic_means_lie_within_sampling_error(report):
    # The references are means of 4000 runs; the study makes 1000, and 100 of the faulty listing.
    error = np.array([45.7988, 45.4663, 6.18573]) * np.sqrt(1 / 1000 + 1 / 4000)
    gap = np.subtract(report.values["gillespie.mean20"], [2602.4325, 2359.6, 37.9345])
    assert (np.abs(gap) < 3.5 * error).all()
    allowed = 3.5 * 35.5 * np.sqrt(1 / 100 + 1 / 4000)
    assert report.values["gillespie.listing"] == pytest.approx([3317.838, 3234.144], abs=allowed)


def test_the_age_threshold_converges_at_third_order(report):
    errors = np.array(report.values["age.errors"])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(3, abs=0.15)


def test_the_errata_and_files(report):
    refuted = " | ".join(claim.text for claim in report.claims if not claim.agrees)
    for words in (
        "Section 6: `R0",
        "A_E",
        "sum to",
        "listing",
        "20-year",
        "200 years",
        "Equation 35",
    ):
        assert words in refuted
    for words in ("Section 2", "Section 4", "Section 5", "R0 is 2.", "damped", "follows the ODE"):
        assert words not in refuted
    for name in report.figures:
        assert len((report.folder / f"{name}.csv").read_text().splitlines()) > 10
        assert all((report.folder / f"{name}.{kind}").exists() for kind in ("png", "pdf"))
