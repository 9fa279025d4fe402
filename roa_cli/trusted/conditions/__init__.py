"""The frame and the inequalities, stated once for both the solver and the checker."""
