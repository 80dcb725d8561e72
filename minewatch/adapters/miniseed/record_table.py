"""The table of records that the kernels fill and read, a row for each."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Bytes: TypeAlias = NDArray[np.uint8]
Table: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]

# The columns. Places count from the start of the buffer.
COLUMNS = 11
AT, LENGTH, STATE, NAME_AT, NAME_LENGTH, START_NS, COUNT, ENCODING, DATA_AT, BIG_ENDIAN, PLACE = range(COLUMNS)
# The states of a record. A rare one is left to pymseed. The rest are faults.
GOOD, NO_SAMPLES, RARE, NO_RECORD, CUT_SHORT, BAD_CRC, BAD_SAMPLES, TOO_MANY, TOO_FAST, BAD_TIME = range(10)

MAX_SAMPLES = 1 << 22
MAX_SAMPLING_RATE = 1e7

TEXT, INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2, OPAQUE = 0, 1, 3, 4, 5, 10, 11, 100
