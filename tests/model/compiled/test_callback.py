"""`model.rhs` and `model.jacobian`, from Python, scipy and numba."""

import gc
import pickle

import numba
import numpy as np
import pytest
from scipy.integrate import odeint, solve_ivp

import bifkit as bk

Y = np.array([2.0, 3.0])


def binding(k=0.5):
    """Its sum is conserved, but the functions are still of all states."""
    return bk.Model("r = k*x*y - t; x' = -r; y' = r", dict(k=k))


def test_values_from_python():
    model = binding()
    assert model.rhs(1, [2, 3]).tolist() == [-2, 2]
    assert model.jacobian(1, Y).tolist() == [[-1.5, -1], [1.5, 1]]
    assert model.replace(k=1).rhs(0, Y).tolist() == [-6, 6]
    assert model.rhs(0, [[2, 4, 0], [3, 1, 0]]).tolist() == [[-3, -2, 0], [3, 2, 0]]
    assert pickle.loads(pickle.dumps(model.jacobian))(1, Y)[0, 0] == -1.5


@pytest.mark.parametrize("y", [[1], [1, 2, 3], 0, [1j, 2], "ab"])
def test_a_wrong_state_is_refused(y):
    with pytest.raises(bk.ArgumentError, match="each of the 2 states"):
        binding().rhs(0, y)


def test_in_scipys_solvers():
    model = bk.Model("x' = -a*x^2", dict(a=3))
    options = dict(rtol=1e-10, atol=1e-12)
    for method in ("Radau", "LSODA"):
        run = solve_ivp(model.rhs, (0, 1), [1], method, jac=model.jacobian, **options)
        assert run.y[0, -1] == pytest.approx(1 / 4, rel=1e-8)
    run = odeint(model.rhs, [1], [0, 1], Dfun=model.jacobian, tfirst=True, **options)
    assert run[-1, 0] == pytest.approx(1 / 4, rel=1e-8)


def test_captured_by_numba_code_that_outlives_the_model():
    def compiled():
        rhs, jacobian = binding().rhs, binding().jacobian
        return numba.njit(lambda y: rhs(1, y)[0] + jacobian(0.0, y)[1, 0])

    function = compiled()
    gc.collect()
    assert function(Y) == -0.5
    with pytest.raises(ValueError, match="each state"):
        function(np.ones(3))


def test_as_an_argument_one_compilation_serves_all_models():
    call = numba.njit(lambda f, y: f(0.0, y[::2]))
    assert [call(binding(k).rhs, np.array([2, 0, 3]))[1] for k in (1, 2)] == [6, 12]
    assert len(call.signatures) == 1


def test_a_model_from_a_function():
    model = bk.Model.from_function(lambda u, p: p[0] * u**2, dict(a=2), [1.0, 1.0])
    assert model.rhs(0, Y).tolist() == [8, 18]
    assert model.jacobian(0, Y) == pytest.approx(np.diag([8, 12]))
    with pytest.raises(bk.ModelError, match="no equations"):
        model.to_latex()
