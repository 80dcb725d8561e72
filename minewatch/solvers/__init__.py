"""The numerical methods, a folder for each subject.

Arrays and records go in and results come out, with no I/O, clock or asyncio. Inner loops are compiled by numba. Read
`jit` first for how, and then the subject's own folder.
"""
