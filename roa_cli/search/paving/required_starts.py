"""Following the required starts themselves, as a paving of the box around them."""

import numpy as np

from roa_cli.runtime.budget import Budget
from roa_cli.search.certified_region import CertifiedRegion
from roa_cli.search.paving.paver import Leaves, Paver, metric_for
from roa_cli.search.starts import Starts
from roa_cli.trusted.arithmetic.polynomial import rounded
from roa_cli.trusted.rules.requirements.flowpipe_covers import cube_around, holding_starts

_ROOM = (
    2.0**19
)  # a factor on a thin side's width, so that a start in floats still lies in the paving
_AT_ONCE = 512
_CAUTION = 1.3  # a factor on the time that a check is expected to take


def follow_starts(certified: CertifiedRegion, starts: Starts, budget: Budget) -> None:
    """Boxes are tried from the largest down, and those first whose centres arrive soonest. So a
    later box may arrive in earlier ones, and what is left open is as little as the budget allows.
    """
    analysis, box = certified.analysis, starts.box()
    pairs = zip(analysis.scales.working, analysis.equilibrium.point, strict=True)
    cube, wide = cube_around(
        box, [rounded(_ROOM * (size + abs(float(c))), bits=2) for size, c in pairs]
    )
    paver = Paver(certified, cube, len(wide), metric_for(certified, starts.points))

    def has_starts(boxes: Leaves) -> Leaves:
        if starts.is_a_box:
            return boxes
        required = analysis.problem.required["starts"]
        return boxes[holding_starts(required, box, wide, boxes.centres, boxes.radii)]

    def keep() -> None:
        if piece := paver.checked():
            certified.keep(piece, {"proposer": "starts", "boxes": paver.boxes}, is_required=True)

    waiting, monitor = [paver.whole()], certified.monitor
    started, nominal = monitor.budget.elapsed, monitor.budget.used
    with paver.kept_by(keep):
        while waiting and 1.1 * paver.checking + 3 * paver.price(len(waiting[0])) < budget.left:
            # Under a time limit, it stops while there is time to check what it has.
            seconds_each = (monitor.budget.elapsed - started) / max(
                monitor.budget.used - nominal, 1e-9
            )
            to_come = paver.checking + 2 * paver.price(len(waiting[0]))
            if paver.proved and _CAUTION * seconds_each * to_come > monitor.budget.time_left:
                break
            certified.announce(
                f"following the required starts, of whose box {paver.proved:.1%} is proved"
            )
            boxes = has_starts(paver.halved(*paver.attempt(waiting.pop(0))))
            times = paver.simulated(boxes.centres)
            if starts.is_a_box and (times == -1).any():
                starts.suspect(cube, paver.integrator.wide, boxes.centres[:, times == -1])
                boxes, times = boxes[times != -1], times[times != -1]
            boxes = Leaves(boxes.nodes, boxes.centres, boxes.radii, abs(times))[
                np.argsort(times, kind="stable")
            ]
            if waiting and len(waiting[-1]) < _AT_ONCE / 2:
                boxes = Leaves.joined([waiting.pop(), boxes])
            waiting += [
                boxes[np.arange(k, min(k + _AT_ONCE, len(boxes)))]
                for k in range(0, len(boxes), _AT_ONCE)
            ]
