"""miniSEED 2 and 3 records.

`decode` turns bytes into waveforms, and `encode` does the reverse. Read `decoding` first.
"""

from minewatch.adapters.miniseed.decoding import decode
from minewatch.adapters.miniseed.encoding import encode

__all__ = ["decode", "encode"]
