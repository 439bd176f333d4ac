import numpy as np
import pytest

from glmreserve.regression.operators import pseudo_inverse
from tests.support import close


@pytest.mark.parametrize("rank", [6, 5, 2])
def test_the_pseudo_inverse_is_that_of_numpy(rank):
    columns = np.random.default_rng(rank).normal(size=(rank, 6))
    columns /= np.linalg.norm(columns, axis=0)
    matrix = columns.T @ columns
    close(pseudo_inverse(matrix), np.linalg.pinv(matrix, 1e-12), rtol=1e-7)
