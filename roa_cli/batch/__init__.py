"""Many problems at once: suites, sweeps, and the runner that they share."""
