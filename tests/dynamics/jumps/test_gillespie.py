"""The jump process against exact distributions, and its guards."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import linalg, stats

import bifkit as bk
from bifkit.dynamics.jumps import gillespie as front_door
from bifkit.models.crack import counts

SIR = bk.Model.from_flows(
    [("S", "I", "beta*S*I/N"), ("I", "R", "gamma*I")],
    dict(beta=2, gamma=1),
    dict(S=197, I=3),
    definitions="N = S + I + R",
)


def assert_follows(draws, probabilities):
    """Pearson's test, with the rare outcomes pooled."""
    observed = np.bincount(draws.astype(int), minlength=len(probabilities))[: len(probabilities)]
    expected = probabilities * len(draws)
    common = expected >= 10
    observed, expected = (
        np.append(x[common], len(draws) - x[common].sum()) for x in (observed, expected)
    )
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_linear_birth_and_death_has_kendalls_distribution():
    b, d = 1.0, 0.6
    model = bk.Model.from_flows([(None, "n", "b*n"), ("n", None, "d*n")], dict(b=b, d=d), dict(n=1))
    runs = bk.gillespie(model, 3, 40_000, 1, times=[0.5, 3])
    for column, t in enumerate(runs.t):
        growth = np.exp((b - d) * t)
        lost, ratio = np.array([d, b]) * (growth - 1) / (b * growth - d)
        exact = np.append(lost, (1 - lost) * (1 - ratio) * ratio ** np.arange(200))
        assert_follows(runs["n"][:, column], exact)
        assert runs.extinction("n")[column] == pytest.approx(lost, abs=4 * 0.5 / 200)


def test_immigration_and_death_is_poisson():
    model = bk.Model.from_flows([(None, "n", "20"), ("n", None, "n")], init=dict(n=0))
    runs, mean = bk.gillespie(model, 2, 20_000, 2, times=2), 20 * (1 - np.exp(-2))
    assert_follows(runs["n"][:, -1], stats.poisson.pmf(np.arange(100), mean))
    assert runs.std("n")[-1] == pytest.approx(np.sqrt(mean), rel=0.02)
    assert runs.quantile("n", [0.1, 0.9])[:, -1].tolist() == list(
        stats.poisson.ppf([0.1, 0.9], mean)
    )


def test_nonlinear_rates_follow_the_master_equation():
    flows = [("S", "I", "0.1*S*I"), ("I", "S", "I")]
    runs = bk.gillespie(bk.Model.from_flows(flows, init=dict(S=18, I=2)), 4, 20_000, 3, times=2)
    i = np.arange(21.0)
    rates = np.diag((0.1 * (20 - i) * i)[:-1], 1) + np.diag(i[1:], -1)
    assert_follows(runs["I"][:, -1], linalg.expm(4 * (rates - np.diag(rates.sum(axis=1))))[2])


def test_each_of_many_flows_fires_at_its_own_rate():
    rates = [3, 0, 1, 7, 0, 0, 2, 5, 0]
    model = bk.Model.from_flows([(None, f"n{k}", rate) for k, rate in enumerate(rates)])
    runs = bk.gillespie(model, 1e4, 1, 4, times=2)
    for k, rate in enumerate(rates):
        assert abs(runs[f"n{k}"][0, -1] - 1e4 * rate) <= 4 * np.sqrt(1e4 * rate)


def test_crack_means_match_an_independent_simulation():
    # Means and standard deviations of X, Y and Z in years 20 and 100, from 4000 runs of other code.
    means = [[2602.4325, 22.60475], [2359.6, 4889.12875], [37.9345, 88.157]]
    spreads = [[45.7988, 4.98956], [45.4663, 11.7961], [6.18573, 9.23259]]
    runs = bk.gillespie(counts, 100, 500, 5, times=[20, 100])
    for state, mean, spread in zip("XYZ", means, np.array(spreads)):
        assert (np.abs(runs.mean(state) - mean) < 3.5 * spread * np.sqrt(1 / 500 + 1 / 4000)).all()
        assert runs.std(state) == pytest.approx(spread, rel=0.12)


def test_a_seed_fixes_each_run_however_the_work_is_split(monkeypatch):
    expected = bk.gillespie(SIR, 10, 50, 7, workers=1)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        others = [bk.gillespie(SIR, 10, 50, 7, executor=pool)]
    others.append(bk.gillespie(SIR, 10, 50, 7, workers=3))
    monkeypatch.setattr(front_door, "_SLICE", 100)
    others.append(bk.gillespie(SIR, 10, 50, 7, workers=1))
    for other in others:
        assert (other["I"] == expected["I"]).all() and (other.events == expected.events).all()
    assert (bk.gillespie(SIR, 10, 9, 7, times=3)["I"] == expected["I"][:9, ::100]).all()
    assert (bk.gillespie(SIR, 10, 50, 8)["I"] != expected["I"]).any()
    fresh = bk.gillespie(SIR, 10, 5)
    assert (bk.gillespie(SIR, 10, 5, fresh.seed)["I"] == fresh["I"]).all()


def test_samples_keep_the_start_and_the_total():
    runs = bk.gillespie(SIR, 100, 20, 0)
    assert (runs["I"][:, 0] == 3).all() and (runs["N"] == 200).all()
    assert runs.extinction("I")[[0, -1]].tolist() == [0, 1]
    assert (runs.events == (197 - runs["S"] + runs["R"])[:, -1]).all()


def test_a_population_may_die_out_under_standard_incidence():
    flows = [("S", "I", "S*I/(S + I)"), ("S", None, "S"), ("I", None, "I")]
    runs = bk.gillespie(bk.Model.from_flows(flows, init=dict(S=5, I=5)), 100, 10, 0)
    assert runs.extinction("S + I")[-1] == 1


@pytest.mark.parametrize(
    ("flows", "start", "message"),
    [
        ([(None, "n", "5.5 - n")], 0, r"outside -> n .* rate -0.5 .* n = 6"),
        ([("n", None, "2")], 3, "n -> outside .* from the empty n"),
        ([(None, "n", "1/n")], 0, "outside -> n .* rate inf"),
        ([(None, "n", "sqrt(n - 1)")], 0, "rate nan"),
        ([("n", None, "n")], 488.5, "n = 488.5 is not a count"),
        ([("n", None, "n*(1 + sin(t))")], 1, "depends on time"),
        ([(None, "n", "n^2")], 1, "passed 1,000 events"),
    ],
)
@pytest.mark.parametrize("workers", [1, 2])
def test_a_bad_process_names_the_flow_or_state(flows, start, message, workers):
    model = bk.Model.from_flows(flows, init=dict(n=start))
    with pytest.raises(bk.ModelError, match=message):
        bk.gillespie(model, 100, 4, 0, workers=workers, max_events=1000)


@pytest.mark.parametrize(
    "change",
    [
        dict(t_end=-1),
        dict(t_end=np.nan),
        dict(runs=0),
        dict(runs=2.5),
        dict(runs=10**12),
        dict(seed=-1),
        dict(times=[2, 1]),
        dict(times=[0, 11]),
        dict(times="often"),
        dict(workers=0),
        dict(executor=4),
    ],
)
def test_bad_arguments(change):
    with pytest.raises(bk.ArgumentError, match=next(iter(change))):
        bk.gillespie(SIR, **{"t_end": 10} | change)


def test_equations_alone_are_not_a_process():
    with pytest.raises(bk.ModelError, match="from_flows"):
        bk.gillespie(bk.Model("n' = -n"), 1)


def test_files_and_tables(tmp_path):
    runs = bk.gillespie(SIR, 10, 4, times=3)
    runs.save(tmp_path / "runs.bk")
    for copy in (bk.load(tmp_path / "runs.bk"), pickle.loads(pickle.dumps(runs))):
        assert (copy["I/N"] == runs["I/N"]).all() and copy.seed == runs.seed
        assert copy.model == SIR and repr(copy) == repr(runs)
    runs.to_csv(tmp_path / "runs.csv")
    table = np.genfromtxt(tmp_path / "runs.csv", delimiter=",", names=True)
    assert table.dtype.names == ("run", "t", "S", "I", "R")
    assert (table["I"].reshape(4, 3) == runs["I"]).all()
    assert runs.to_dataframe().groupby("t")["S"].mean().tolist() == runs.mean("S").tolist()


def test_plot_shows_the_mean_against_the_ode():
    model = bk.Model.from_flows([("n", None, "n")], init=dict(n=100))
    runs = bk.gillespie(model, 2, 30, 0)
    lines = {line.get_gid(): line for line in runs.plot("n", Figure().subplots(), paths=2).lines}
    assert (lines["n: mean"].get_ydata() == runs.mean("n")).all()
    assert (lines["n: run 1"].get_ydata() == runs["n"][1]).all()
    t, n = lines["n: ODE"].get_data()
    assert n == pytest.approx(100 * np.exp(-t), rel=1e-8)
