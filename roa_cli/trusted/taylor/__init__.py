"""Taylor models, compiled by Numba. Only a proof that needs them imports this package's modules."""
