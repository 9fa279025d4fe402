"""The check of each requirement that a result calls proved, and of its peaks.

The ranges of a cover's steps hold each quantity until a trajectory arrives, and those of the
cover's targets hold it from then on. So a peak that holds both holds for ever, or until `until`.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from roa_cli.errors import NotProvedError, require
from roa_cli.trusted import checker
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.certificate import Answer, FlowpipeCover
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.model.balls import in_balls
from roa_cli.trusted.parts import Combination, part_of
from roa_cli.trusted.rules.dropped import starts_keep_to_the_branch
from roa_cli.trusted.rules.requirements.followed_starts import keeps_settles, starts_reach
from roa_cli.trusted.rules.requirements.inclusion import check_starts, holds_in_the_end
from roa_cli.trusted.rules.requirements.targets import Targets, require_within
from roa_cli.trusted.rules.witness import within

if TYPE_CHECKING:
    from roa_cli.trusted.statement import Statement


@functions.precise()
def settles_as_required(statement: "Statement", cache: checker.CheckCache) -> bool:
    """By the ranges that each core finds for late times; or else on the box where it settles.

    A sampled output that is not held in a state was computed at another point of that box than
    the one at which it acts, so it is bounded by itself.
    """
    system, certificate = statement.system, statement.certificate
    late = [
        cache.core(system.within(case.ranges), statement.equilibrium, case.core).in_the_end
        for case in certificate.cases
    ]
    is_all = late and not (certificate.network or certificate.ellipsoid)
    if is_all and all(keeps_settles(system.model, each) for each in late):
        return True
    if (sampling := system.model.sampling) and not sampling.held and statement.settles:
        inputs = [functions.between(*side) for side in (*statement.settled, *system.box)]
        inputs += [each.value for each in in_balls(sampling.outputs, inputs)]
        if not all(g.value > 0 for g in in_balls([r.slack for r in sampling.settles], inputs)):
            return False
    return holds_in_the_end(statement.problem.required["settles"], statement.settled)


def beyond_boundaries(statement: "Statement", cube: Frame) -> Combination:
    """The states of the frame's ball that are on the right side of each invariant boundary."""
    system = statement.system
    own = [part_of(system, statement.equilibrium.point, cube, ())] if system.boundaries else []
    return Combination([Combination(own)] if own else [], every=True)


def check_requirements(statement: "Statement", cache: checker.CheckCache) -> Array | None:
    """Returns the ranges of `Model.watched` on the required starts' and the fault's trajectories,
    if all of those are proved and their ranges are known.
    """
    problem, answers, certificate = statement.problem, statement.requirements, statement.certificate
    require(answers.keys() == {*problem.questions}, "it must answer each requirement")
    proved = {key for key, word in answers.items() if word == Answer.PROVED}
    found = _check_starts(statement, proved, cache) if "starts" in problem.required else []
    if "settles" in proved:
        holds = "within" in proved if problem.until else settles_as_required(statement, cache)
        require(holds, "it is not proved to settle where that is required")
    if statement.format.check_times(statement):
        return None
    if proved & {"within", "reaches"}:
        with within("its deadline"):
            require("starts" in proved and _is_whole(certificate.covers), "it has no proof")
    if "clears" in proved:
        from roa_cli.trusted.rules.requirements.cleared_faults import check_clearing

        with within("its fault"):
            if certificate.clearing is None:
                raise NotProvedError("it has no proof")
            found.append(check_clearing(statement, certificate.clearing, cache))
            each = Targets.of_each(statement, certificate.clearing.covers)
            found += [targets.ranges(cache) for targets in each]
    known = [each for each in found if each is not None]
    if not found or len(known) < len(found) or ("clears" in answers and "clears" not in proved):
        return None
    return np.array([np.min(known, axis=0)[0], np.max(known, axis=0)[1]])


def _is_whole(covers: Sequence[FlowpipeCover]) -> bool:
    return bool(covers) and all(each.is_whole for each in covers)


def _check_starts(
    statement: "Statement", proved: set[str], cache: checker.CheckCache
) -> list[Array | None]:
    problem, certificate, found = statement.problem, statement.certificate, list[Array | None]()
    covers, known = certificate.covers, None
    with within("its required starts"):
        each = Targets.of_each(statement, covers) if covers else []
        for cover, targets in zip(covers, each, strict=True):
            with checker.allowance():
                reach = starts_reach(problem, cover, targets, proved, cache)
            found += [reach.check(cover.tree), later := targets.ranges(cache)]
            require(
                "within" not in proved or keeps_settles(statement.system.model, later),
                "what they arrive in is not proved to keep to 'settles'",
            )
    if "starts" not in proved:
        return [None]
    with checker.allowance():
        require(
            starts_keep_to_the_branch(problem),
            "its required starts may lie on another branch of an equation",
        )
    if _is_whole(covers) and certificate.starts is not None:
        require(len(certificate.starts.box) == len(problem.kept), "its required starts have no box")
        for cover in covers:
            require_within(certificate.starts.box, cover.cube)
        known = beyond_boundaries(statement, covers[0].cube)
    check_starts(problem.required["starts"], statement.region, certificate.starts, known)
    return found if known else [None]


def check_peaks(statement: "Statement", ranges: Array | None) -> None:
    names = list(statement.problem.reduction.model.quantities)
    for name, (low, high) in (statement.peaks or {}).items():
        if ranges is None or name not in names:
            raise NotProvedError("it has no proof of its peaks")
        least, most = ranges[:, names.index(name)]
        require(low <= least and most <= high, f"{name} may go past its stated peak")
