"""The rules for a network of groups, and for a quadratic in many states."""
