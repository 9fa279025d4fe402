"""Following the required starts themselves, as a paving of the box around them."""

import numpy as np
from flint import fmpq

from roa_cli.algebra.cells import CUBE
from roa_cli.algebra.polynomial import exact, rounded
from roa_cli.conditions.frame import Frame
from roa_cli.search.budget import Budget
from roa_cli.search.holdings import Holdings
from roa_cli.search.proposers.followed.paver import Leaves, Paver, metric_for
from roa_cli.search.sets.starts import Starts

_THIN = 2.0**-30  # of a state's natural size and value: the width that stands for none
_AT_ONCE = 512


def follow_starts(holdings: Holdings, starts: Starts, budget: Budget) -> None:
    """Boxes are tried from the largest down, and those first whose centres arrive soonest. So a
    later box may arrive in earlier ones, and what is left open is as little as the budget allows.
    """
    analysis, box, n = holdings.analysis, starts.box(), holdings.analysis.states
    sizes = zip(analysis.scales.working, analysis.anchor.point, strict=True)
    least = [rounded(_THIN * (size + abs(float(c))), bits=2) for size, c in sizes]
    order = sorted(range(n), key=lambda i: box[i][1] - box[i][0] < least[i])
    wide = sum(high - low >= each for (low, high), each in zip(box, least, strict=True))
    halves = [max((high - low) / 2, each / 2) for (low, high), each in zip(box, least, strict=True)]
    axes = tuple(tuple(halves[i] / CUBE if i == j else fmpq(0) for j in order) for i in range(n))
    cube = Frame(tuple((low + high) / 2 for low, high in box), axes)
    paver = Paver(holdings, cube, wide, metric_for(holdings, starts.points))

    def has_starts(boxes: Leaves) -> Leaves:
        kept = np.ones(len(boxes), bool)
        for k in range(0 if starts.is_a_box else len(boxes)):
            sides = list(box)
            for i, c, r in zip(order[:wide], boxes.centres[:, k], boxes.radii[:, k], strict=False):
                sides[i] = tuple(
                    cube.centre[i] + halves[i] * exact(c + side * r) for side in (-1, 1)
                )
            kept[k] = starts.may_meet(sides)
        return boxes[kept]

    def keep() -> None:
        if piece := paver.checked():
            holdings.keep(piece, {"proposer": "starts", "boxes": paver.boxes}, is_required=True)

    waiting = [paver.whole()]
    with paver.kept_by(keep):
        while waiting and 1.1 * paver.checking + 3 * paver.price(len(waiting[0])) < budget.left:
            holdings.announce(
                f"following the required starts, of whose box {paver.proved:.1%} is proved"
            )
            boxes = has_starts(paver.halved(*paver.attempt(waiting.pop(0))))
            times = paver.simulated(boxes.centres)
            if starts.is_a_box and (times == -1).any():
                starts.suspect(cube, paver.follower.wide, boxes.centres[:, times == -1])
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
