"""Results on disk. No other folder knows Zarr."""
