"""Short vectors of floats that a kernel treats as one number.

numba vectorises only long loops, so these types let short arithmetic use the processor's vector registers. Read
`vector_type` first.
"""
