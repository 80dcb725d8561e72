"""Cholesky factorisation of small symmetric systems. At this size LAPACK's call costs more than the arithmetic."""

import math

import numpy as np

from minewatch.solvers.jit import Floats, kernel, lean_kernel


@lean_kernel
def factorise(matrix: Floats) -> None:
    """Overwrite the lower triangle with its Cholesky factor. A vanishing pivot is kept just positive."""
    for j in range(len(matrix)):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= matrix[j, k] ** 2
        matrix[j, j] = math.sqrt(max(pivot, 1e-15 * matrix[j, j], 1e-200))
        for i in range(j + 1, len(matrix)):
            for k in range(j):
                matrix[i, j] -= matrix[i, k] * matrix[j, k]
            matrix[i, j] /= matrix[j, j]


@lean_kernel
def back_substitute(factor: Floats, vector: Floats) -> None:
    """Overwrite `vector` with the solution of the factorised system."""
    for i in range(len(vector)):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
    for i in range(len(vector) - 1, -1, -1):
        for k in range(i + 1, len(vector)):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]


@kernel
def inverse(matrix: Floats) -> Floats:
    """Reads the lower triangle only."""
    factor, result = matrix.copy(), np.zeros_like(matrix)
    factorise(factor)
    for i in range(len(matrix)):
        result[i, i] = 1.0
        back_substitute(factor, result[i])
    return result


@lean_kernel
def quadratic_form(matrix: Floats, vector: Floats) -> float:
    total = 0.0
    for i in range(len(vector)):
        for j in range(len(vector)):
            total += vector[i] * matrix[i, j] * vector[j]
    return total
