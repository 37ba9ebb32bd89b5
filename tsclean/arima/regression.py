"""Least squares: a projection that ignores the columns' scales and leaves out collinear ones, and ridge regression."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from tsclean.arrays import Floats
from tsclean.compiled import kernel

COLLINEAR = 1e-10
"""A column is left out when the columns before it leave less than this share of its sum of squares."""


@kernel
def inverse_root(gram: Floats, tolerance: float) -> Floats:
    """Upper triangular U with U' X'X U = I, so that XU is orthonormal and UU' inverts X'X: Gram-Schmidt on X'X.

    A column of X that depends on those before it gets a row and a column of zeros.
    """
    size = len(gram)
    rows, overlap = np.zeros((size, size)), np.zeros(size)
    for j in range(size):
        left = gram[j, j]
        for i in range(j):
            total = 0.0
            for k in range(i + 1):
                total += rows[i, k] * gram[j, k]
            overlap[i] = total
            left -= total * total
        if left > tolerance * gram[j, j]:
            rows[j, j] = scale = 1.0 / np.sqrt(left)
            for i in range(j):
                for k in range(i + 1):
                    rows[j, k] -= scale * overlap[i] * rows[i, k]
    return rows.T


class Projection:
    """Least squares on the columns of one matrix, shape (n, k)."""

    def __init__(self, columns: Floats, tolerance: float = COLLINEAR) -> None:
        self.columns = columns
        self.root = inverse_root(columns.T @ columns, tolerance)

    def coefficients(self, values: Floats) -> Floats:
        return self.root @ (self.root.T @ (self.columns.T @ values))

    def residuals(self, values: Floats) -> Floats:
        return values - self.columns @ self.coefficients(values)


def ridge_root(information: Floats, precision: Floats) -> Floats:
    """The lower triangular R for which R'R is the inverse of `information` with `precision` added to its diagonal.

    Only the lower triangle of `information` is read.
    """
    matrix = information.copy()
    matrix.reshape(-1)[:: len(matrix) + 1] += precision
    upper, failed = dpotrf(matrix.T, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    root: Floats = dtrtri(upper, overwrite_c=1)[0].T
    return root
