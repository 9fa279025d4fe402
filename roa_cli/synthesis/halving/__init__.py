"""The search for cores and pieces that are proved on the true formulas, by halving boxes."""
