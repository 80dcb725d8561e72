"""Other processes that run tasks: on this machine's cores, or on a Dask cluster."""
