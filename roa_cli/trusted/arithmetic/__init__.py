"""Exact polynomials, elementary functions, and the orthogonal basis of the ball."""
