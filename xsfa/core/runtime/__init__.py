"""Blocks, chunks, jobs and threads: all that knows of dask."""
