"""Where members run. No other folder submits Dask tasks."""
