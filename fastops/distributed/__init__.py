"""Dask graphs over the local plans. Only this folder imports Dask."""
