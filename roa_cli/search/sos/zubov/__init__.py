"""The search for the pieces around a core."""
