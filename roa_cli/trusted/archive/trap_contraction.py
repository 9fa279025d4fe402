"""The rule by which trajectories that settle in a box converge, each to its own equilibrium."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from flint import arb, arb_mat, fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.ball_bounds import root_above
from roa_cli.trusted.arithmetic.polynomial import Interval, evaluate
from roa_cli.trusted.arithmetic.rational_intervals import common, hull, strictly_within
from roa_cli.trusted.conditions.frame import Frame, Vector
from roa_cli.trusted.format.json_entries import Entry
from roa_cli.trusted.model.system import System
from roa_cli.trusted.rules.cores.convergence import holds_still
from roa_cli.trusted.rules.cores.on_balls import is_positive_definite
from roa_cli.trusted.rules.equilibrium import jacobian

_MOST_PARTS, _MOST_HALVINGS = 1 << 15, 6  # the latter of each side
_PRICE = 3e-6  # nominal seconds, times the cube of the states


@dataclass(frozen=True)
class Contraction:
    """Within a box, the distance |metric (x - y)| between trajectories shrinks at a rate."""

    box: tuple[Interval, ...]
    metric: tuple[Vector, ...]
    rate: fmpq
    divisions: int  # of each uncertain parameter's range
    points: tuple[Vector, ...]  # near the equilibrium, for each combination of those parts


def decode(node: Entry, n: int) -> Contraction:
    return Contraction(
        tuple(side.interval() for side in node["box"].items(n)),
        node["metric"].matrix(n),
        node["rate"].rational(),
        node["divisions"].whole(1, 1 << 12),
        tuple(point.vector(n) for point in node["points"].items(most=1 << 12)),
    )


@functions.precise()
def check_contraction(
    system: System, settled: Sequence[Interval], claim: Contraction
) -> list[Interval]:
    """Returns a box that holds the equilibrium of each value of the uncertain parameters.

    On the convex box, any two trajectories under one signal approach each other at the stated
    rate, in the stated metric. So a ball about a point p, of radius |f(p)| / rate, is never left if
    it lies in the box, and holds an equilibrium. That is one for every signal, as the dynamics
    vanish wherever they do with the perturbations at their middles. Each trajectory ends up
    strictly within the box, so it converges to that equilibrium.
    """
    metric = Frame((fmpq(0),) * len(settled), claim.metric)
    require(strictly_within(settled, claim.box), "trajectories may settle outside it")
    require(claim.rate > 0 and (claim.rate < 1 or not system.discrete), "its rate is out of range")
    _require_contracting(system, claim, metric)
    require(holds_still(system), "a perturbation may move the equilibrium")

    parts = [
        [
            (
                low + (high - low) * k / claim.divisions,
                low + (high - low) * (k + 1) / claim.divisions,
            )
            for k in range(claim.divisions)
        ]
        if name in system.uncertain
        else [((low + high) / 2,) * 2]
        for name, (low, high) in zip(system.perturbations, system.box, strict=True)
    ]
    require(claim.divisions ** len(system.uncertain) == len(claim.points), "it lacks a point")
    reach, found = Frame(metric.centre, tuple(map(tuple, metric.inverse))).reach(), []
    for ranges, point in zip(product(*parts), claim.points, strict=True):
        values = system.with_atoms([*map(arb, point), *(functions.between(*r) for r in ranges)])
        speed = arb_mat(claim.metric) * arb_mat(
            [[evaluate(f, values, arb)] for f in system.dynamics]
        )
        radius = root_above(sum(functions.size(v) ** 2 for v in speed.entries())) / claim.rate
        found.append([(x - radius * r, x + radius * r) for x, r in zip(point, reach, strict=True)])
    equilibria = list(map(hull, zip(*found, strict=True)))
    require(strictly_within(equilibria, claim.box), "an equilibrium is not proved to lie in it")
    return list(map(common, zip(settled, equilibria, strict=True)))


def _require_contracting(system: System, claim: Contraction, metric: Frame) -> None:
    """For each Jacobian J on the box, with B = T J / T: -(B + B') / 2 - rate is positive definite;
    or, for a map, (1 - rate)^2 - (1 + B)' (1 + B) is. The box is halved until balls show it.
    """
    n, whole = len(claim.box), [*claim.box, *system.box]
    into, back = arb_mat(claim.metric), arb_mat(metric.inverse)
    one = arb_mat([[int(i == j) for j in range(n)] for i in range(n)])
    curved = {j for atom in system.moving_atoms.values() for j in system.depends_on(atom.argument)}
    curved = curved.union(
        *(
            system.depends_on(f.derivative(j))
            for f in system.dynamics
            for j in range(len(system.variables))
            if j < n or j in system.moving_atoms
        )
    )
    axes, waiting = sorted(j for j in curved if j < len(whole)), [(whole, 0)]
    for _ in range(_MOST_PARTS):
        box, depth = waiting.pop()
        work.spend(_PRICE * n**3)
        balls = [functions.between(*side) for side in box]
        b = into * arb_mat(jacobian(system, system.dynamics, balls, range(n))) * back
        if system.discrete:  # written so that the large terms cancel before they are rounded
            form = -(b + b.transpose() + b.transpose() * b) - one * (claim.rate * (2 - claim.rate))
        else:
            form = -(b + b.transpose()) / 2 - one * claim.rate
        if not is_positive_definite(form.tolist()):
            if depth >= _MOST_HALVINGS * len(axes):
                break
            low, high = box[axis := axes[depth % len(axes)]]
            for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
                waiting.append(([*box[:axis], half, *box[axis + 1 :]], depth + 1))
        if not waiting:
            return
    require(False, "the dynamics are not proved to contract on it")
