"""miniSEED 2 and 3 records.

`decode` turns bytes into waveforms, and `encode` does the reverse. Read `decoding` first.
"""

from minewatch.adapters.miniseed.decoding import compile_kernels, decode
from minewatch.adapters.miniseed.encoding import encode

__all__ = ["compile_kernels", "decode", "encode"]
