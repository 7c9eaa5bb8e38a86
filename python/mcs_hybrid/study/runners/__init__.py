"""Executes the runs of a study, in local processes or on a Dask cluster."""
