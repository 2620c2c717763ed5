"""The public calls that take Dask arrays too. Each picks the local or the distributed plan."""
