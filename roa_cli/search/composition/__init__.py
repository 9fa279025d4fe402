"""The search for regions in many states: by groups, and as one ellipsoid."""
