"""Annular steps of sums of squares, each on a thin shell around the last piece."""
