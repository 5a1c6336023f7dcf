"""Where runs are made: on threads, or on a Dask cluster."""
