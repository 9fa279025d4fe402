"""When a solver may stop."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    # Small enough for the polish to remove what is left.
    feasibility: float = 1e-6
    # The gap only costs volume, and none that can be measured at this size.
    gap: float = 1e-4
    # Healthy solves take 15 to 30. PICOS would allow CVXOPT a million.
    iterations: int = 50
