import numpy as np
import pytest

from dp_baseline.solver.blocks import Moves


@pytest.mark.parametrize("seed", range(20))
def test_the_sparse_expectation_is_the_matrix_product(seed):
    rng = np.random.default_rng(seed)
    groups, nodes, following, columns = rng.integers([1, 1, 1, 1], [4, 12, 12, 250])
    chances = rng.random((nodes, following)) * (rng.random((nodes, following)) < 0.4)
    values = rng.normal(size=(groups, following, columns))
    expected = np.full((groups, nodes, columns), np.nan)
    Moves(chances, sparsely=True).apply(values, expected)
    np.testing.assert_allclose(expected, chances @ values, atol=1e-14)
