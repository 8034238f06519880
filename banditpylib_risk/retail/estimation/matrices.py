"""The few operations on matrices from which every fit builds its information and covariance."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from banditpylib_risk._support.checks import Codes, Floats, Ints

_RUN_ENTRIES = 1 << 16  # These fit in the processor's cache.
_DENSE = 0.035  # The share of a row that is filled, past which BLAS is faster.
_DENSE_ROWS = 2048


def one_thread() -> Any:
    """Keep BLAS to one thread meanwhile. Between our small products, more would only spin."""
    return threadpool_limits(1)


def indicators(codes: Codes | Ints, width: int) -> Any:
    """Return a sparse matrix with a one in each row, in the column of its code."""
    starts = np.arange(len(codes) + 1, dtype=codes.dtype)
    return sparse.csr_array((np.ones(len(codes)), codes, starts), (len(codes), width))


def gram(blocks: Iterable[tuple[Any, Floats]], width: int) -> Floats:
    """Return the sum of Aᵀ·diag(w)·A over blocks of sparse rows A, with their weights w ≥ 0.

    Rows of one length go together, and each pair of entries is taken once. That is five times as
    fast as SciPy's product, which keeps the result sparse.

    >>> gram([(sparse.csr_array([[1.0, 2], [0, 3]]), np.array([1.0, 2]))], 2).round().tolist()
    [[1.0, 2.0], [2.0, 22.0]]
    """
    half = np.zeros((width, width))
    for matrix, weights in blocks:
        sizes = np.diff(matrix.indptr) * (weights > 0)
        long = np.flatnonzero(sizes > _DENSE * width)
        for start in range(0, len(long), _DENSE_ROWS):
            rows = long[start : start + _DENSE_ROWS]
            rooted = matrix[rows].toarray() * np.sqrt(weights[rows, None] / 2)
            half += rooted.T @ rooted
        sizes[long] = 0
        for size in np.flatnonzero(np.bincount(sizes)[1:]) + 1:
            alike = np.flatnonzero(sizes == size)
            for rows in np.array_split(alike, len(alike) * size // _RUN_ENTRIES + 1):
                entries = matrix.indptr[rows] + np.arange(size)[:, None]
                columns = matrix.indices.take(entries).astype(np.intp)
                values, weight = matrix.data.take(entries), weights[rows]
                for j in range(size):
                    products = weight * values[j] * values[j:]
                    products[0] /= 2
                    cells = columns[j] * width + columns[j:]
                    np.add.at(half.ravel(), cells.ravel(), products.ravel())
    return half + half.T


def inverse_root(matrix: NDArray[Any]) -> Floats:
    """Return the R with R·Rᵀ = `matrix`⁻¹, through Cholesky's factor. It may spoil `matrix`."""
    # The matrix is its own transpose, which is already in LAPACK's order.
    factor = linalg.cholesky(matrix.T, overwrite_a=True)
    return linalg.get_lapack_funcs("trtri", [factor])(factor, overwrite_c=True)[0]
