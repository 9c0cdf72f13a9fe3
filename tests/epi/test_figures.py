"""What the figures of R0 and of the threshold draw, against closed forms."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import bifkit as bk
from bifkit.models import ecstasy
from tests.epi.test_derivation import saturated, seir
from tests.epi.test_threshold import sis


@pytest.fixture
def ax():
    return Figure().add_subplot()


def drawn(ax, gid):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_gid() == gid]).T


def shaded(ax, label):
    (patch,) = (patch for patch in ax.patches if patch.get_label() == label)
    x = patch.get_patch_transform().transform(patch.get_path().vertices)[:, 0]
    return x.min(), x.max()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_backward_bifurcation(ax):
    """Endemic states have R0*(1 + 4*I)*(1 - I) = 1, which folds at I = 3/8."""
    bk.epi.threshold(sis(4), "beta", "I").plot(ax=ax)
    for state, side in (("stable", 1), ("unstable", -1)):
        x, y = drawn(ax, f"endemic {state}")
        assert x * (1 + 4 * y) * (1 - y) == pytest.approx(1)
        assert (side * (y - 3 / 8) > -1e-7).all()
        x, y = drawn(ax, f"infection-free {state}")
        assert (side * (1 - x) > -1e-7).all() and not y.any()
    assert drawn(ax, "fold").ravel() == pytest.approx([0.64, 3 / 8])
    assert shaded(ax, "bistable") == pytest.approx((0.64, 1))
    assert legend(ax) == ["stable", "unstable", r"critical $\mathrm{R}_{0}$ = 0.64", "bistable"]
    assert 0 < ax.get_xlim()[0] < 0.6 and 1.1 < ax.get_xlim()[1] < 2 and ax.get_ylabel() == "I"


def test_an_unstable_upper_branch_is_not_called_bistable(ax):
    onset = bk.epi.threshold(saturated(), "r", "I")
    onset.plot(ax=ax)
    (hopf,), _ = drawn(ax, "H")
    assert onset.fold_r0 < hopf < 1 and shaded(ax, "bistable") == pytest.approx((hopf, 1))
    assert shaded(ax, "endemic states exist") == pytest.approx((onset.fold_r0, 1))


def test_a_forward_bifurcation(ax):
    bk.epi.threshold(seir(), "beta", ["E", "I"]).plot("1/S", ax)
    x, y = drawn(ax, "endemic stable")
    assert y == pytest.approx(x) and ax.get_xlim() == pytest.approx((0, 2), abs=1e-6)
    assert legend(ax) == ["stable", "unstable"]


def test_a_forward_branch_that_turns_back(ax):
    """Here R0*(1 + 8*I^2)*(1 - I) = 1, with folds at I = (4 +- sqrt(10))/12."""
    model = bk.Model("I' = b*I*(1 + 8*I^2)*(1 - I) - I", dict(b=2), domain="nonnegative")
    bk.epi.threshold(model, "b", "I").plot(ax=ax)
    folds = (4 + np.sqrt(10) * np.array([1, -1])) / 12
    assert shaded(ax, "bistable") == pytest.approx(1 / (1 + 8 * folds**2) / (1 - folds))
    assert drawn(ax, "fold")[1] == pytest.approx(folds[0])


def test_the_parameter_goes_across_where_r0_has_no_meaning(ax):
    bk.epi.threshold(ecstasy, "eps", "z").plot(ax=ax)
    assert ax.get_xlabel() == r"$\varepsilon$"
    assert drawn(ax, "fold")[0] == pytest.approx(0.02161074694)


def test_the_bars_of_elasticities(ax):
    bk.epi.r0(saturated(), "I").plot(ax=ax)
    bars = {bar.get_gid(): bar.get_width() for bar in ax.patches}
    assert bars == pytest.approx(dict(mu=-1.05, A=1, beta=1, r=-0.85, g=-0.1))
    assert ax.get_yticklabels()[-1].get_text() == r"$\mu$"


def test_the_bold_contour_is_the_threshold(ax):
    bk.epi.r0(saturated(), "I").plot({"beta": (0.001, 0.03), "r": (0.1, 2)}, ax)
    (bold,) = (x for x in ax.collections if list(np.ravel(x.get_linewidth())) == [2.5])
    beta, r = np.vstack([path.vertices for path in bold.get_paths()]).T
    assert 100 * beta / (0.3 + r) == pytest.approx(1, abs=2e-3)


def test_r0_is_zero_where_the_vectors_die_out(ax):
    text = "I' = b*Y*(1 - I) - I; X' = (X + Y)*(r - X - Y) - X*I - X; Y' = X*I - Y"
    r0 = bk.epi.r0(bk.Model(text, dict(b=2, r=3), domain="nonnegative"), ["I", "Y"])
    r, values = drawn(r0.plot({"r": (0.1, 3)}, ax), "R0")
    assert values == pytest.approx(np.sqrt(2 * np.maximum(r - 1, 0)))


def test_mistakes(ax):
    r0 = bk.epi.r0(saturated(), "I")
    with pytest.raises(bk.ArgumentError, match="Did you mean 'beta'"):
        r0.plot({"bta": (0, 1)}, ax)
    with pytest.raises(bk.ModelError, match="no meaning anywhere"):
        r0.plot({"A": (-2, -1)}, ax)
    with pytest.raises(bk.ArgumentError, match="ax=ax"):
        bk.epi.threshold(saturated(), "beta", "I").plot(ax)
