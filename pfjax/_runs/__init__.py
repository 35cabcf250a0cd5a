"""Process whole files: blocks of points, locks, resuming, Dask clusters, summaries and plots."""
