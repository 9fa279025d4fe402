"""Why no core was proved, and what the user might do about it."""

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.refutations import counterexample_in_words
from roa_cli.errors import InputError, NotProvedError
from roa_cli.search.cores.choice import NoCoreError, find_core
from roa_cli.search.sos.small_programs import MarginSolver
from roa_cli.simulation.excursions import excursions
from roa_cli.trusted.arithmetic.polynomial import rounded

_HALVINGS = 6  # of the interval that holds the largest share that simulation allows
_RETREATS = (0.97, 0.9, 0.75, 0.5, 0.25, 0.05)  # from that, to one that is proved
_CONSTANTS = " If one is constant in time, list it under uncertain_parameters."


def why_no_core(analysis: Analysis, solver: MarginSolver, error: NotProvedError) -> NotProvedError:
    if not isinstance(error, NoCoreError):
        return error
    linear, system = analysis.linearisation, analysis.system
    if analysis.nominal.on_jump and not analysis.nominal.moved_by:
        return NotProvedError(
            "the core could not be proved. The equilibrium lies on a jump, and no set was "
            "found that the state cannot leave. A smooth function, such as tanh(x/0.01) for "
            "sign(x), may be proved more easily."
        )
    if analysis.is_moving and linear.is_stable:
        return _too_strong(analysis, solver)
    if unstable := linear.unstable_in_words():
        why = (
            f"The equilibrium lies on a kink, and on one side of it the linearisation has "
            f"{unstable}. Trajectories on that side may run away. Check the signs in that branch."
        )
        return NotProvedError(f"the core could not be proved. {why}")
    if not linear.is_stable:
        why = (
            f"The linearisation has {linear.marginal_in_words()}, and no margin of higher order "
            f"was found. Orbits near the equilibrium may be closed.{linear.other_time()}"
        )
    elif system.model.sampling:
        return NotProvedError(
            "the core could not be proved. The sampled loop's linearisation is stable, but no "
            "ellipsoid was found on which its trajectories approach each other. The equilibrium "
            "may lie on a kink or a jump, or the loop may be very near its limit of stability."
        )
    elif not system.is_expanded:
        why = (
            "The linearisation is stable, but no ellipsoid was proved by halving boxes, which is "
            "the only core for a network of this size. That takes more boxes with each state."
        )
    elif system.switches:
        why = (
            "Each constant perturbation that was tried is stable, but no Lyapunov function common "
            f"to all was found, so switching among them may be unstable.{_CONSTANTS} Or try "
            "narrower ranges."
        )
    elif linear.kinked:
        why = "Each branch at the equilibrium is stable, but they share no Lyapunov function."
    else:
        why = "The linearisation is stable, but too stiff or too large. Try a reduced model."
    assume = " If you know that the equilibrium attracts, set method.assume_core: true for a "
    assume += "conditional result."
    return NotProvedError(f"the core could not be proved. {why}{assume * (not analysis.is_moving)}")


def _too_strong(analysis: Analysis, solver: MarginSolver) -> NotProvedError:
    from roa_cli.simulation.falsifier import Falsifier

    system, movers = analysis.system, analysis.nominal.moved_by
    ranges = {
        k: ends for k, ends in zip(system.perturbations, system.box, strict=True) if k in movers
    }

    def narrowed(share: float) -> Analysis:
        k = rounded(share, bits=10)
        return analysis.within(
            {
                name: ((a + b - k * (b - a)) / 2, (a + b + k * (b - a)) / 2)
                for name, (a, b) in ranges.items()
            }
        )

    def escapes(share: float) -> bool:
        part = narrowed(share)
        return excursions(part.flow, part.extremes, part.scales.working, 1).escaped

    def has_core(part: Analysis) -> bool:
        try:
            return bool(find_core(part, solver))
        except NoCoreError:
            return False

    solver.monitor.announce("finding how much of the perturbations can be borne")
    low, high, proved = 0.0, 1.0, None
    try:
        if escapes(1.0):
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                low, high = (low, middle) if escapes(middle) else (middle, high)
        shares = (int(100 * (low or high) * retreat) / 100 for retreat in _RETREATS)
        proved = next((k for k in shares if k and has_core(narrowed(k))), None)
    except InputError:  # the narrowed ranges miss the constraints on the perturbations
        pass
    names = ", ".join(movers)
    if found := Falsifier(analysis).of_equilibrium():
        cause = f"is too strong: in simulation, {counterexample_in_words(found)}"
    else:
        cause = "no region was proved with it, though no simulated signal made the system fail"
    remedy = "No share of the range that was tried could be proved."
    if proved is not None:
        remedy = f"A region can be proved with {proved:.0%} of the range, about its middle."
    hint = _CONSTANTS * bool(set(movers) - system.uncertain)
    return NotProvedError(
        f"the perturbation by {names} moves the equilibrium, and {cause}. {remedy}{hint}"
    )
