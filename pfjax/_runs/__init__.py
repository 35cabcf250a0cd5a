"""How far is the job? Blocks, locks, resuming, Dask and plots."""
