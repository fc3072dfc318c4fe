"""Running one trial in another process, on this machine or on Dask."""
