"""The rules of the checker. Each has its argument above it."""
