"""Partial rank correlations, against the inverse of the rank correlation matrix."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bifkit as bk
from bifkit.results.interruption import Interrupted
from tests.epi.test_derivation import saturated

RANGES = {"beta": (0.01, 0.03), "r": stats.loguniform(1, 3), "k": (0.5, 2)}


def formula(model):
    return 100 * model.params["beta"] / (0.3 + model.params["r"])


@pytest.fixture(scope="module")
def found():
    return bk.sensitivity(saturated(), bk.epi.r0(saturated(), "I"), RANGES, samples=200, seed=1)


def test_each_stratum_is_drawn_once(found):
    for shares in (RANGES["r"].cdf(found.samples["r"]), (found.samples["k"] - 0.5) / 1.5):
        assert sorted((200 * shares).astype(int)) == list(range(200))


def test_the_coefficients_and_their_p_values(found):
    assert found.outputs == pytest.approx(100 * found.samples["beta"] / (0.3 + found.samples["r"]))
    inverse = np.linalg.inv(stats.spearmanr(found.to_dataframe()).statistic)
    expected = -inverse[:3, 3] / np.sqrt(np.diag(inverse)[:3] * inverse[3, 3])
    assert list(found.prcc.values()) == pytest.approx(expected, abs=1e-10)
    chance = stats.beta(0.5, (200 - 4) / 2).sf(expected**2)  # the law of r^2 without influence
    assert list(found.p_values.values()) == pytest.approx(chance, rel=1e-6, abs=0)
    assert found.p_values["k"] > 0.05 and "PRCC" in repr(found)


def test_a_function_on_an_executor_gives_the_same(found):
    with ThreadPoolExecutor(2) as pool:
        again = bk.sensitivity(saturated(), formula, RANGES, samples=200, seed=1, executor=pool)
    assert again.prcc == found.prcc


def test_on_processes(found):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        options = dict(samples=200, seed=1, executor=pool)
        again = bk.sensitivity(saturated(), bk.epi.r0(saturated(), "I"), RANGES, **options)
        assert again.prcc == found.prcc
        with pytest.raises(bk.ArgumentError, match="top level"):
            bk.sensitivity(saturated(), lambda model: 1, RANGES, **options)


def test_the_values_come_from_the_model_and_the_population_from_its_start():
    text = "S' = g*I - b*S*I; I' = b*S*I - g*I"
    model = bk.Model(text, dict(b=1, g=1), dict(S=9, I=1), "nonnegative")
    found = bk.sensitivity(model.replace(g=2), bk.epi.r0(model, "I"), {"S": (1, 9)}, samples=5)
    assert found.outputs == pytest.approx((found.samples["S"] + 1) / 2)


def test_undefined_samples_are_left_out():
    r0 = bk.epi.r0(saturated(), "I")
    with pytest.warns(RuntimeWarning, match="undefined at 10 of 40 samples.*A = -"):
        found = bk.sensitivity(saturated(), r0, {"A": (-1, 3), "k": (1, 2)}, samples=40, seed=2)
    assert found.prcc == pytest.approx(dict(A=1, k=0))


def test_an_interruption_keeps_what_was_done():
    calls = iter(range(10))

    def output(model):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return formula(model)

    with pytest.raises(Interrupted) as caught:
        bk.sensitivity(saturated(), output, RANGES)
    assert len(caught.value.partial.outputs) == 10


def test_the_chart(found):
    ax = found.plot(Figure().add_subplot())
    assert {bar.get_gid(): bar.get_width() for bar in ax.patches} == found.prcc
    assert [bar.get_gid() for bar in ax.patches if bar.get_alpha()] == ["k"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(ranges={"bta": (0, 1)}), "Did you mean 'beta'"),
        (dict(ranges={"beta": (1, 0)}), "reversed"),
        (dict(ranges={"beta": stats.uniform(0, -1)}), "not finite"),
        (dict(ranges=["beta"]), "Give the ranges"),
        (dict(samples=5), "at least 6"),
        (dict(seed=-1), "seed"),
        (dict(executor=4), "executor must be"),
        (dict(output="I"), "output must be"),
        (dict(output=lambda model: [1, 2]), "one number"),
        (dict(output=lambda model: 2), "is 2 at every sample"),
        (dict(output=lambda model: None), "too few"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(bk.BifkitError, match=message):
        bk.sensitivity(saturated(), **(dict(output=formula, ranges=RANGES, samples=20) | changes))
