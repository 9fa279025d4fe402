"""What a problem means: the graph of its formulas, its reductions, and its polynomials."""
