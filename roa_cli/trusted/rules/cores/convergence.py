"""Whether trajectories that approach each other have an equilibrium to converge to."""

from roa_cli.trusted.model.substitution import substituted
from roa_cli.trusted.model.system import System
from roa_cli.trusted.rules.equilibrium import in_ideal


def rests(system: System) -> bool:
    """Whether nothing that varies in time can move an equilibrium."""
    model = system.model
    if model.period is not None or model.noise_in_control:
        return False
    inputs = enumerate(model.perturbations, len(model.states))
    varying = sum(1 << i for i, name in inputs if name not in model.uncertain)
    if not (system.switches and any(f.inputs & varying for f in model.dynamics)):
        return True
    return system.is_expanded and not system.jumps and holds_still(system)


def holds_still(system: System) -> bool:
    """Whether the dynamics are combinations of what they are at the perturbations' middles."""
    first, zero = len(system.states), 0 * system.variables[0]
    middles = {
        first + j: zero + sum(system.box[j]) / 2
        for j, name in enumerate(system.perturbations)
        if name not in system.uncertain
    }
    both = substituted(system, middles, beside=True).dynamics
    return in_ideal(both[first:], both[:first])
