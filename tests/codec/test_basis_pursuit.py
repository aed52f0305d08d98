import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from subnyq.codec.basis_pursuit import basis_pursuit


@given(st.integers(0, 2**32 - 1), st.integers(1, 20), st.integers(1, 60))
def test_basis_pursuit_reaches_the_linear_programs_optimum(seed, rows, atoms):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(rows, atoms))
    targets = (random.normal(size=(3, atoms)) * (random.random((3, atoms)) < 0.3)) @ matrix.T
    found = basis_pursuit(matrix, targets)
    np.testing.assert_allclose(found @ matrix.T, targets, atol=1e-6)
    best = [linprog(np.ones(2 * atoms), A_eq=np.hstack([matrix, -matrix]), b_eq=target).fun for target in targets]
    assert np.abs(found).sum(axis=1) == pytest.approx(best, rel=1e-3)
