"""Where flows run: local workers, Dask, Prefect's server and the schedule."""
