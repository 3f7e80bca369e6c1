"""Dask: the rows of each block go, lazily, to the backend of that block."""
