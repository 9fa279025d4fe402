"""The search for sets within a region: the box of starts, and what a problem requires."""
