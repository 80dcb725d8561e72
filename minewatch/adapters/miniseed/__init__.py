"""miniSEED 2 and 3 records."""

from minewatch.adapters.miniseed.decoding import compile_kernels, decode
from minewatch.adapters.miniseed.encoding import encode

__all__ = ["compile_kernels", "decode", "encode"]
