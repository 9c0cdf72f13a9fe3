"""The drinking study against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad

from bifkit.studies import run_study

N, MU, START = 23500, 0.25, 11985


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return run_study("drinking", tmp_path_factory.mktemp("drinking"))


@pytest.mark.parametrize(("key", "limit"), [("percent", 12220), ("count", 12339)])
def test_the_forecast_is_logistic(report, key, limit):
    beta = MU * N / (N - limit)
    exact = limit / (1 + (limit / START - 1) * np.exp((MU - beta) * np.arange(1, 4)))
    assert report.values[f"{key}.forecast"] == pytest.approx(exact, rel=1e-9)
    assert report.values[f"{key}.R0"] == pytest.approx(beta / MU, rel=1e-12)


def test_thresholds_and_the_smokers_equilibrium(report):
    r0 = 1 / 1.92 / 0.35
    smokers = N * MU * (r0 - 1) * 1.92
    assert report.values["drinking.threshold"] == pytest.approx(MU, rel=1e-12)
    assert report.values["smoking.threshold"] == pytest.approx(0.35, rel=1e-12)
    assert report.values["smoking.endemic"] == pytest.approx([N / r0, smokers, 0.4 * smokers])


@pytest.mark.parametrize("legal", [1, 2])
def test_the_age_model_matches_its_cohort_solution(report, legal):
    def mean(function):
        """Average over the students a function of their exposure so far."""
        values = quad(
            lambda s: function(s + (legal - 1) * max(s - 4, 0)) * np.exp(-MU * s), 0, 13, points=[4]
        )
        return values[0] * MU / -np.expm1(-MU * 13)

    onset, fitted, r0 = report.values[f"age.legal{legal}"]
    assert r0 == pytest.approx(fitted * mean(lambda exposure: exposure), rel=1e-8)
    # The grid has twelve classes, which gives about three digits.
    assert onset == pytest.approx(1 / mean(lambda exposure: exposure), rel=1e-3)
    assert mean(lambda exposure: -np.expm1(-0.52 * fitted * exposure)) == pytest.approx(
        0.52, rel=1e-3
    )


def test_the_report_holds_the_derivations(report):
    formula = r"\mathcal{R}_0 &= \frac{\beta}{\mu}"
    for name in ("report.md", "derivations.tex"):
        assert formula in (report.folder / name).read_text(encoding="utf-8")


def test_only_the_known_errata_are_reported(report):
    refuted = [claim.text for claim in report.claims if not claim.agrees]
    assert refuted == ["A* = 0.52 N is 12339", "The proposed model can have an epidemic"]
    assert report.values["age.proposed_R0"] == 0
