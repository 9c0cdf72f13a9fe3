"""Newton's step at many points at once."""

import numpy as np
import pytest

from bifkit.model.compiled.batch import newton_steps


@pytest.mark.filterwarnings("error")
def test_a_bad_matrix_spoils_only_its_own_step():
    jacobians = np.array([[[1, 2], [2, 4]], [[2, 1], [0, 4]], [[np.nan, 0], [0, 1]]])
    steps = newton_steps(jacobians, np.full((3, 2), 4.0))
    np.testing.assert_array_equal(steps, [[np.nan, np.nan], [-1.5, -1], [np.nan, np.nan]])
    assert newton_steps(jacobians[1], np.full(2, 4.0)).tolist() == [-1.5, -1]
