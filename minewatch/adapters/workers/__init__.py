"""Other processes that run tasks, on this machine's cores or on a Dask cluster.

A function and its arguments go in, and its result, its log and its errors come back. Read `remote_calls` first.
"""
