"""Solves as jobs: in other processes of this machine, or on a Dask cluster."""
