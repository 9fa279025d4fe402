"""The rules of result format 1. They are frozen, and the search never calls them.

A stored witness fits only the inequality that it was made for, so the numbering of atoms and the
names, order and scaling of the inequalities here must never change. What looks like a copy of
`model/` or `conditions/` is one on purpose: those are free to move on.
"""
