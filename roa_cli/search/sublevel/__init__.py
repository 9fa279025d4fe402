"""Sublevel sets that are fitted on samples of the true field, and proved by branch and bound."""
