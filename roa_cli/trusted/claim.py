"""What is proved, in words. Each number is exact, or rounded to the side where it stays true."""

import math
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from flint import fmpq

from roa_cli.errors import TooCostlyError
from roa_cli.trusted.arithmetic import work
from roa_cli.trusted.arithmetic.polynomial import Interval, about, exact, terms
from roa_cli.trusted.certificate import Claim, Core
from roa_cli.trusted.model.expansion import system_of
from roa_cli.trusted.model.graph import Op
from roa_cli.trusted.model.printing import number_in_words, printed
from roa_cli.trusted.model.system import System
from roa_cli.trusted.statement import Box, Statement
from roa_cli.trusted.text import listed, printable

_DIGITS = 6  # of a range's width
_EXACT_DIGITS, _ROUNDED_DIGITS = 17, 12
_LONGEST_CORE = 400


def in_decimals(value: fmpq, digits: int, upwards: bool) -> Decimal:
    context = Context(digits, ROUND_CEILING if upwards else ROUND_FLOOR)
    return context.divide(Decimal(int(value.p)), Decimal(int(value.q))).normalize(context)


def _text(value: Decimal) -> str:
    return f"{value:f}" if -5 < value.adjusted() < 12 else f"{value:e}"


def _exactly(value: fmpq) -> str | None:
    low, high = (in_decimals(value, _EXACT_DIGITS, up) for up in (False, True))
    return _text(low) if low == high else None


def rounded_range(ends: Interval, outwards: bool, digits: int = _DIGITS) -> tuple[Decimal, Decimal]:
    """The ends, to so many digits of the width between them."""
    width = in_decimals(abs(ends[1] - ends[0]), 1, False).adjusted()
    low, high = (
        in_decimals(
            end, min(max(in_decimals(end, 1, False).adjusted() - width + digits, 1), 400), up
        )
        for end, up in zip(ends, (not outwards, outwards), strict=True)
    )
    return low, high


def as_stated(states: Sequence[str], box: Sequence[Interval], outwards: bool) -> Box:
    """In floats, for a result file."""
    found = {}
    for name, ends in zip(states, box, strict=True):
        low, high = map(float, rounded_range(ends, outwards))
        away = -math.inf if outwards else math.inf
        found[name] = (
            math.nextafter(low, away)
            if exact(low) != ends[0] and (exact(low) > ends[0]) == outwards
            else low,
            math.nextafter(high, -away)
            if exact(high) != ends[1] and (exact(high) < ends[1]) == outwards
            else high,
        )
    return found


def box_in_words(box: Box, outwards: bool) -> str:
    sides = []
    for name, ends in box.items():
        low, high = map(_text, rounded_range((exact(ends[0]), exact(ends[1])), outwards, 4))
        sides.append(f"{low} <= {name} <= {high}")
    return printable(listed(sides, "states, as the result file gives them"))


def equilibrium_in_words(statement: Statement) -> str:
    """Exactly, where that is short. The checker has shown every digit that is printed."""
    problem, equilibrium = statement.problem, statement.equilibrium
    words = {
        name: f"{value:.{_ROUNDED_DIGITS}g}" for name, value in statement.equilibrium_values.items()
    }
    rounded = {
        name for name, value in statement.equilibrium_values.items() if float(words[name]) != value
    }
    for name, c, r in zip(problem.kept, equilibrium.point, equilibrium.radius, strict=True):
        short = None if r else _exactly(c)
        words[name] = short or ("0" if abs(c) <= r * 2**60 else words[name])
        rounded = rounded - {name} if short else rounded | {name}
    for name in (problem.states[i] for i in problem.reduction.drifting):
        del words[name]
        rounded.discard(name)
    return _listed_point(words) + f" (to {_ROUNDED_DIGITS} digits)" * bool(rounded)


def point_in_words(point: Mapping[str, float]) -> str:
    """For messages, which claim nothing."""
    return _listed_point({name: f"{value + 0.0:.8g}" for name, value in point.items()})


def _listed_point(point: Mapping[str, str]) -> str:
    others = [name for name, value in point.items() if value != "0"]
    if len(point) - len(others) <= 6:
        return listed([f"{name} = {value}" for name, value in point.items()], "states")
    named = listed([f"{name} = {point[name]}" for name in others], "states")
    return f"{named}, with every other state 0" if others else "the origin"


def _shifts_in_words(statement: Statement) -> str:
    states, found = statement.problem.states, []
    for state, direction in statement.problem.reduction.shifts:
        if set(direction.values()) == {1}:
            kind = "a shift" if len(direction) == 1 else "a common shift"
            found.append(f"{kind} of {listed([states[i] for i in sorted(direction)], 'states')}")
        else:
            steps = [f"{states[i]} by {number_in_words(k)} s" for i, k in sorted(direction.items())]
            found.append(f"a shift of {listed(steps, 'states')}")
        found[-1] += (
            f" (all values are given for {states[state]} = "
            f"{statement.equilibrium_values[states[state]]:.15g})"
        )
    text = f", up to {' and '.join(found)}, which may go on drifting" * bool(found)
    drifting = [states[i] for i in statement.problem.reduction.drifting]
    return text + f" and take {listed(drifting, 'states')} with it" * bool(drifting)


def _ranges(system: System, names: list[str]) -> list[str]:
    found = []
    for name in names:
        low, high = system.ranges[system.perturbations.index(name)]
        ends = system.interval(low)[1], system.interval(high)[0]
        inner = zip(ends, rounded_range(ends, outwards=False), strict=True)
        found.append(
            f"{name} in [{', '.join(_exactly(end) or _text(near) for end, near in inner)}]"
        )
    return found


def claim_in_words(statement: Statement) -> str:
    """What was proved, and what was assumed."""
    system, box = statement.problem.system, statement.limits
    conditions = " and ".join(statement.problem.reduction.conditions)
    text = f"From every state in the region{f' with {conditions}' * bool(conditions)}, the system "
    model, until = system.model, statement.problem.until
    if model.time:
        text = text.replace("in the region", "in the region at t = 0")
    text += "keeps its constraints and " if system.constraints or system.curved else ""
    if until is not None:
        text = text.removesuffix(" and ") if model.constraints else text + "has a solution"
        text += f" until t = {printed(until, ())}"
    elif box is None:
        text += f"converges to {equilibrium_in_words(statement)}"
    elif statement.claim == Claim.CONVERGES:
        text += f"converges to its own equilibrium, which lies within {box_in_words(box, True)}"
    else:
        text += f"ends up within {box_in_words(box, True)}"
    if (angles := [system.states[i] for i in system.model.angles]) and until is None:
        text += f", up to whole turns of {listed(angles, 'states')}"
    text += _shifts_in_words(statement)
    sampling = system.model.sampling
    if statement.dropped:  # which may be all that a perturbation moves
        system = system_of(statement.problem.reduction.model, every_perturbation=True)
    others = {*system.uncertain, model.time, *model.roundings}
    varying = [name for name in system.perturbations if name not in others]
    if constant := [name for name in system.perturbations if name in system.uncertain]:
        text += f", for every constant {' and '.join(_ranges(system, constant))}"
    limits = [each.strip() for each in statement.problem.data.get("perturbation_constraints", ())]
    if varying:
        limits = _ranges(system, varying) + limits
        text += f", however the perturbations vary in time with {' and '.join(limits)}"
    elif constant and limits:
        text += f" with {' and '.join(limits)}"
    if statement.claim == Claim.SETTLES:
        text += ". This is not convergence: the state may go on moving within that box"
    if until is not None:
        text += ". Nothing is claimed after that time"
    if model.roundings:
        text += ". This holds however each value is rounded, within one step"
    if sampling:
        waited = model.graph.node(Op.TIMES, [model.graph.number(sampling.waits), sampling.period])
        whole = model.graph.simplified(Op.ADD, [waited, sampling.delay]) if sampling.waits else None
        period, delay = (printed(each, ()) for each in (sampling.period, whole or sampling.delay))
        text += f". The controller is sampled every {period}" + f", with a delay of {delay}" * bool(
            sampling.held
        )
        text += ". This is about starts at a sample, and about the plant at every time after that"
    if system.jumps:
        sides = "either value on each jump" if system.discrete else "every Filippov solution"
        text += f". This holds for {sides}"
    if statement.problem.data.get("networks"):
        text += ". Each network is evaluated in real arithmetic, with its weights exactly as stored"
    if assumed := [case.core for case in statement.certificate.cases if case.core.proof is None]:
        text += (
            ". This is conditional: it is assumed, not proved, that the same holds from the core "
            + _core_in_words(statement, assumed)
        )
    return printable(text) + "."


def _core_in_words(statement: Statement, cores: list[Core]) -> str:
    """Exactly; or, if that is long, by its place in the file."""

    def number(value: fmpq) -> str:
        return _exactly(value) or str(value)

    names = [
        f"({name} {'-' if value > 0 else '+'} {number(abs(value))})" if value else name
        for name, value in zip(statement.problem.kept, statement.equilibrium.point, strict=True)
    ]
    in_the_file, found = "{q < alpha}, which the result file's certificate states in full", []
    try:
        with work.limited(0.1):
            centred = about(cores[0].q, statement.equilibrium.point)
    except TooCostlyError:
        return in_the_file
    for exponent, value in terms(centred):
        powers = [n if k == 1 else f"{n}^{k}" for n, k in zip(names, exponent, strict=True) if k]
        found.append("*".join(powers if value == 1 and powers else [number(value), *powers]))
    text = f"{{{' + '.join(found).replace('+ -', '- ') or 0} < {number(cores[0].alpha)}}}"
    if len(text) > _LONGEST_CORE or any(each != cores[0] for each in cores):
        return in_the_file
    return text
