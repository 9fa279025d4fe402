"""Trajectories and volume estimates. They guide and test proofs, and never enter one."""
