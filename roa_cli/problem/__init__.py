"""Reading and validating what users write: problem files, formulas and point lists."""
