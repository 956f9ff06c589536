"""The nightly job, and work shared out over a Dask cluster."""
