"""Python functions and python-control systems, traced into the formulas of a problem file."""
