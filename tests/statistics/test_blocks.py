"""Matrices with a block for each region, against the same matrices written out."""

import numpy as np
import pytest
from scipy import sparse

from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.linear import Inverse
from calib_tasks.statistics.model import Model


def test_the_diagonal_between_two_sparse_matrices():
    random = np.random.default_rng(1)
    matrix, rows, columns = random.normal(size=(6, 7)), np.array([0, 2, 3, 5]), np.array([1, 2, 4, 6])
    left, right = (sparse.random_array((9, width), density=0.5, rng=random, format="csr") for width in (7, 6))
    expected = left.toarray()[:, columns] @ np.linalg.inv(matrix[np.ix_(rows, columns)]) @ right.toarray()[:, rows].T
    assert Inverse(matrix, rows, columns).diagonal_between(left, right) == pytest.approx(expected.diagonal())


def test_a_block_of_estimates_is_written_out_by_unit_and_by_group():
    random = np.random.default_rng(2)
    own = Model(sparse.random_array((30, 5), density=0.3, rng=random, format="csc"))
    classes, groups = (Model.of_groups(random.integers(0, size + 1, 30), size) for size in (3, 4))
    gradient = Gradient.of(random.random(30), own) + Gradient.of(random.random(30), classes, random.random((3, 5)))
    columns = np.column_stack([gradient.column(estimate) for estimate in (1, 2, 3)])
    assert gradient.totals_by(None, slice(1, 4)) == pytest.approx(columns)
    assert gradient.totals_by(groups, slice(1, 4)) == pytest.approx(groups.by_unit @ columns)
