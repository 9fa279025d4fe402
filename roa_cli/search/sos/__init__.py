"""The proposers that use sums of squares, and the enclosures that they need."""
