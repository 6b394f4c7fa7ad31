"""Gradients whose sparse parts cancel, as those of thousands of estimates do when regional totals fix them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from calib_tasks.statistics.arrays import Index, Sparse, scale_columns
from calib_tasks.statistics.factored import Factored
from calib_tasks.statistics.gradient import Gradient, Part
from calib_tasks.statistics.model import Model

_PRODUCTS_AT_ONCE = 2**24


def netted(gradient: Gradient, estimates: Index) -> Iterator[tuple[Index, Gradient]]:
    """Some of the estimates at a time, with their sparse terms added up unit by unit, where they cancel exactly."""
    terms = [term for part in gradient.parts for term in _sparse_terms(part, estimates)]
    work = sum(by_column.astype(bool) @ np.diff(part.rows.by_unit.indptr) for part, by_column in terms)
    batch = np.cumsum(work) // _PRODUCTS_AT_ONCE
    for at in (np.flatnonzero(batch == number) for number in np.unique(batch)):
        first, *others = (scale_columns(by_column[at] @ part.rows.by_unit, part.scale) for part, by_column in terms)
        net = Part(np.ones(first.shape[1]), Model(sum(others, first).T))
        yield estimates[at], Gradient((net, *filter(None, (_rest(part, estimates[at]) for part in gradient.parts))))


def has_blocks(gradient: Gradient) -> bool:
    factored = (part.coefficients for part in gradient.parts if isinstance(part.coefficients, Factored))
    return any(_is_sparse(*term) for coefficients in factored for term in coefficients.terms)


def _sparse_terms(part: Part, estimates: Index) -> Iterator[tuple[Part, Sparse]]:
    """Each as estimates × the packed columns of the part's rows."""
    found = []
    if part.coefficients is None:
        found = [sparse.eye_array(part.rows.width, format="csr")[estimates]]
    elif isinstance(part.coefficients, Factored):
        terms = part.coefficients.columns(estimates).terms
        found = [(left if right is None else left @ right).T for left, right in terms if _is_sparse(left, right)]
    unpack = part.rows.unpack
    return ((part, Sparse(term if unpack is None else term @ unpack.T)) for term in found)


def _rest(part: Part, estimates: Index) -> Part | None:
    if not isinstance(part.coefficients, Factored):
        return None if part.coefficients is None else replace(part, coefficients=part.coefficients[:, estimates])
    terms = tuple(term for term in part.coefficients.columns(estimates).terms if not _is_sparse(*term))
    return replace(part, coefficients=Factored(terms)) if terms else None


def _is_sparse(left: object, right: object) -> bool:
    return sparse.issparse(left) and (right is None or sparse.issparse(right))
