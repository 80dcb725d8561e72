"""Fill numba's cache."""

from minewatch.daemon.seismic import compile_kernels
from tests.support.sites import MINE

compile_kernels(MINE.settings())
