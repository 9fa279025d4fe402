"""First-order intervals in floats, in which formats 3 and 4 proved conditions on boxes."""
