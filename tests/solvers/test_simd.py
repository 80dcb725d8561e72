import numba
import numpy as np

from minewatch.solvers.simd.float32x16 import LANES, below, larger, load, root, smaller, store


def test_each_lane_gets_what_numpy_gives():
    @numba.njit
    def work(rows):
        a, b = load(rows, 0), load(rows, 1)
        a *= 2
        store(rows, 2, root(abs(a - 1.5)) / (3 + b * b))
        store(rows, 3, larger(a, b) - smaller(b, 0))
        store(rows, 4, below(a, b))
        store(rows, 5, 7)

    rows = np.random.default_rng(0).normal(size=(7, LANES)).astype(np.float32)
    a, b, untouched = 2 * rows[0], rows[1].copy(), rows[6].copy()
    work(rows)
    expected = [np.sqrt(abs(a - 1.5)) / (3 + b * b), np.maximum(a, b) - np.minimum(b, 0), a < b, a * 0 + 7, untouched]
    np.testing.assert_allclose(rows[2:], expected, rtol=1e-6)
