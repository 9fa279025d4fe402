"""Inequalities in, sums of squares out. Nothing here knows of dynamics or is trusted."""
