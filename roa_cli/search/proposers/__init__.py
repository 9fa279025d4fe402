"""Ways to propose a piece. None need be right, as the checker decides."""
