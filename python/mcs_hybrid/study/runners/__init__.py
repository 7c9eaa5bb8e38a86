"""Where a study's runs are done: in local processes, or on a Dask cluster."""
