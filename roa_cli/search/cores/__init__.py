"""The search for a core."""
