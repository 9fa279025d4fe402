"""A result in plain words."""

import html
import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from roa_cli.analysis.refutations import counterexample_in_words
from roa_cli.reports.limits import with_unit, worst_values
from roa_cli.reports.solution import Solution
from roa_cli.runtime.effort import FAR_SHORT, MOST_STATES_WHOLE
from roa_cli.trusted.arithmetic.polynomial import to_float
from roa_cli.trusted.certificate import Answer, Certificate, Claim, HasLevel, Status
from roa_cli.trusted.claim import box_in_words, claim_in_words
from roa_cli.trusted.model.balls import bounds_of
from roa_cli.trusted.model.printing import printed
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.rules.cores import rests_on_boxes
from roa_cli.trusted.rules.dropped import starts_keep_to_the_branch
from roa_cli.trusted.rules.pieces import rule_named
from roa_cli.trusted.text import listed, printable

_LIMITS = {
    "constraint": "the constraints: in simulation, most starts beyond it break one",
    "equilibrium": "another equilibrium: in simulation, most starts beyond it settle there",
    "instability": "the dynamics: in simulation, most starts beyond it run away or keep moving",
    "budget": "the budget: it was still growing when that ran out",
    "enclosure": "how closely polynomials follow the model's functions and the region's shape",
    "degree": "the degree of the polynomials that the budget allows",
}
_MOST_DEGREES, _MOST_LIMITS = 8, 12
_NOISE = 1e-15  # of a state's value: a smaller refinement changes no digit of a float


def measure_name(dimension: int) -> str:
    return {1: "length", 2: "area"}.get(dimension, "volume")


def with_error(value: float, error: float) -> str:
    """The digits that the standard error supports."""
    digits = 1 + math.floor(math.log10(value) - math.log10(error)) if value > error > 0 else 4
    return f"{value:.{min(max(digits, 3), 5)}g}" + f" +- {error:.1g}" * bool(error)


def window_in_words(window: dict[str, list[float]]) -> str:
    sides = [f"{low:.4g} < {name} < {high:.4g}" for name, (low, high) in window.items()]
    return listed(sides, "states")


def _members(result: Solution) -> Iterator[str]:
    certificate = result.certificate
    sets = [piece for piece in certificate.pieces if isinstance(piece, HasLevel)]
    degrees = [str(max(piece.u.total_degree(), 0)) for piece in sets]
    boxes = sum(getattr(piece, "boxes", 0) for piece in certificate.pieces)
    cells = sum(each.tree.count(".") for each in certificate.covers)
    pieces = f"{result.piece_count} piece{'s' * (result.piece_count != 1)}"
    if len(certificate.cases) > 1:
        yield f"what {len(certificate.cases)} cases of the uncertain values share, with {pieces}"
    elif result.piece_count:
        kinds = [
            f"{len(sets)} piece{'s' * (len(sets) != 1)} of degree "
            f"{listed(degrees, 'pieces', _MOST_DEGREES)}"
        ] * bool(sets)
        steps = len(certificate.cases[0].pieces) - result.piece_count
        through = f", reached through {steps} inner annular step{'s' * (steps > 1)}" * bool(steps)
        yield (
            " and ".join(
                [
                    "the core",
                    *kinds,
                    *[f"a paving of {boxes} box{'es' * (boxes > 1)}"] * bool(boxes),
                ]
            )
            + through
        )
    elif certificate.cases:
        where = "where the state settles" if result.settles else "the equilibrium"
        yield f"{'only ' * (len(result.region.members) == 1)}a small set around {where}"
    if cells:
        which = "the" if result.requirements.get("starts") == Answer.PROVED else "a part of the"
        yield f"{which} required starts, followed in {cells} cell{'s' * (cells > 1)}"
    if certificate.network:
        yield f"the product of the regions of {len(certificate.network.groups)} groups"
    if certificate.ellipsoid:
        yield "an ellipsoid"


def _halves_boxes(certificate: Certificate) -> bool:
    rounds = certificate.network.rounds if certificate.network else ()
    if (
        certificate.clearing
        or certificate.covers
        or certificate.archived not in (None, (None, None))
    ):
        return True
    return any(_halves_boxes(proof) for each in rounds for proof in each.proofs) or any(
        rests_on_boxes(case.core)
        or any(rule_named(piece.rule).size(piece)[1] for piece in case.pieces)
        for case in certificate.cases
    )


def proved_facts(result: Solution, just_solved: bool = False) -> list[tuple[str, str]]:
    """What the checker has passed, and which requirements it has not; and, of a run that has just
    ended, what simulation found beside that.
    """
    found = [("Region", "; united with ".join(_members(result)) or "none")]
    if (
        result.statement.box
        and not result.problem.implicit
        and result.requirements.get("starts") != Answer.PROVED
    ):
        found.append(("Box", f"it holds {box_in_words(result.statement.box, False)}"))
    for key, word in result.requirements.items():
        why = {
            Answer.REFUTED: ", by a simulation that is no part of the proof",
            Answer.OPEN: ": neither proved nor refuted",
        }
        time = f" {time_in_words(result.problem, key)}" if key in result.problem.times else ""
        found.append(("Required", f"{key}{time}: {word}{why.get(Answer(word), '')}"))
    found += _limit_facts(result, just_solved)
    if (scaling := result.problem.scaling) and not result.margin:
        found.append(("Starts", f"scaled by {to_float(scaling.factor):g}, as require.scaled asks"))
    if result.margin:
        of, value = result.margin["of"], result.margin["proved"]
        words = {
            "starts": f"the starts scaled by {value:g} about "
            + ("their middle" if result.problem.is_timed else "the equilibrium"),
            "clearing": f"a fault that lasts up to {value:g}",
        }
        found.append(
            ("Margin", f"this is for {f'{of} = {value:g}' if 'to' in result.margin else words[of]}")
        )
    intervals = " and outward-rounded interval" * _halves_boxes(result.certificate)
    found.append(("Proof", f"checked in exact{intervals} arithmetic"))
    return found + [("Warning", each) for each in result.warnings]


def time_in_words(problem: Problem, key: str) -> str:
    return with_unit(printed(problem.times[key], ()), "t", problem.units)


def requirement_in_words(problem: Problem, key: str) -> str:
    time = time_in_words(problem, key) if key in problem.times else ""
    return {
        "starts": "Each required start "
        + ("keeps the constraints" if problem.until else "recovers"),
        "settles": "The state settles where it must",
        "reaches": "Each trajectory reaches the required set",
        "within": f"It has settled within {time}",
        "clears": f"A fault of up to {time} is cleared",
    }[key]


def _limit_facts(result: Solution, with_simulated: bool) -> list[tuple[str, str]]:
    found = [each.in_words(result.problem.units) for each in worst_values(result, with_simulated)]
    if len(found) > _MOST_LIMITS:
        found[_MOST_LIMITS:] = ["and more, whose least slacks the result file gives"]
    return [("Limit", each) for each in found]


def margin_in_words(margin: Mapping[str, Any]) -> str:
    names = (
        {} if "to" in margin else {"starts": "factor on the starts", "clearing": "clearing time"}
    )
    return f"{names.get(margin['of'], margin['of'])} {margin['proved']:g} proved"


def margin_title(margin: Mapping[str, Any]) -> str:
    titles = {"starts": "factor on the starts", "clearing": "clearing time"}
    return f"margin of {margin['of']}" if "to" in margin else titles[margin["of"]]


def margin_facts(result: Solution, asked: Problem) -> list[tuple[str, str]]:
    """Of a search that has just ended, for the problem as it was `asked`."""
    margin = result.margin or {}
    proved = f"{'up to' if margin['up_to'] else 'at'} {margin['proved']:g}"
    if not margin["up_to"] and "to" not in margin:
        proved += "; a smaller factor gives other starts, of which nothing is claimed"
    if result.status == Status.CONDITIONAL:
        proved += ", if the assumption on the core holds"
    fails = "at no value that was simulated"
    if margin["fails"] is not None:
        how = counterexample_in_words(margin["counterexample"], with_duration="to" in margin)
        fails = f"at {margin['fails']:g}, in simulation: {how}"
    found = [*_tuning_facts(result), ("Proved", proved), ("Fails", fails)]
    found += _limit_facts(result, with_simulated=True)
    if shortfall := shortfall_as_typed(margin, asked):
        found.append(("Note", shortfall[0].upper() + shortfall[1:]))
    if stopped := result.settings["stopped"]:
        found.append(
            ("Note", f"Stopped early ({stopped}); this is the best margin proved by then.")
        )
    return found + [("Warning", each) for each in result.warnings]


def _tuning_facts(result: Solution) -> list[tuple[str, str]]:
    if not (tuned := result.settings.get("tuned")):
        return []
    lasts, fails = (tuned["simulated_as_typed"][key] for key in ("lasts", "fails"))
    typed = "fails" if lasts is None else f"holds as far as {lasts:.4g}"
    values = ", ".join(f"{name} = {value:.12g}" for name, value in tuned["parameters"].items())
    return [
        ("As typed", f"{typed if fails is None else f'fails at {fails:.4g}'}, in simulation"),
        (
            "Tuned",
            values + "; no better design was proved" * (tuned["parameters"] == tuned["from"]),
        ),
    ]


def shortfall_as_typed(margin: Mapping[str, Any], asked: Problem) -> str | None:
    """If a factor or a clearing time does not reach what the problem itself requires."""
    if "to" in margin or (margin["of"] == "clearing" and "clears" not in asked.times):
        return None
    if margin["of"] == "clearing":
        typed = to_float(bounds_of(asked.times["clears"])[0])
    else:
        typed = to_float(asked.scaling.factor) if asked.scaling else 1.0
    if margin["proved"] >= typed:
        return None
    has_failed = margin["fails"] is not None and margin["fails"] <= typed
    verdict = "fails in simulation" if has_failed else "is not proved"
    return f"the file's own requirement is at {typed:g}, and {verdict}."


def facts(result: Solution, just_solved: bool = False) -> list[tuple[str, str]]:
    size = with_error(result.volume, result.volume_standard_error)
    measure = measure_name(len(result.measured)).capitalize()
    states = f" of {listed(result.measured, 'states')}" * (result.measured != result.states)
    volume = [(measure, f"{size}, in the file's units{states}")]
    return volume * bool(result.volume or not result.requirements) + proved_facts(
        result, just_solved
    )


@dataclass(frozen=True)
class Opening:
    """How every command's summary starts: the answer to what was asked, and the whole claim."""

    name: str
    answer: str
    is_good: bool
    claim: str

    @staticmethod
    def of(result: Solution) -> "Opening":
        is_good, words = result.status == Status.CERTIFIED, list(result.requirements.items())
        verdicts = [
            f"{' and '.join(keys)} {word}"
            for word in (Answer.REFUTED, Answer.OPEN, Answer.PROVED)
            if (keys := [key for key, own in words if own == word])
        ]
        is_met = all(word == Answer.PROVED for _, word in words)
        if result.margin:
            verdicts = [margin_title(result.margin)]
        if not is_good or (is_met and not result.margin):
            verdicts.append(str(result.status))
        claim = claim_in_words(result.statement)
        return Opening(result.problem.name, "; ".join(verdicts), is_good and is_met, claim)


def unmet(result: Solution, just_solved: bool = False) -> list[str]:
    """Each requirement that is not proved, and why. A stored file's reasons are not checked."""
    found = []
    for key, word in result.requirements.items():
        if word == Answer.PROVED:
            continue
        text = f"require.{key} is {word}."
        try:
            if word == Answer.REFUTED:
                source = (
                    "In simulation,"
                    if just_solved
                    else "The file says, unchecked, that in simulation"
                )
                text += f" {source} {counterexample_in_words(result.counterexamples[key])}."
            elif key == "starts" and not starts_keep_to_the_branch(result.problem):
                roots = [result.states[i] for i in result.problem.reduction.branches]
                text += (
                    " Some starts may lie on another root of an equation, which the region does "
                    f"not hold. Limit {listed(roots, 'states')} to the equilibrium's side."
                )
            elif just_solved and (reason := result.settings.get("reasons", {}).get(key)):
                text += f" No proof could be sought: {reason}."
            else:
                text += (
                    " No proof was found, and no counterexample."
                    if just_solved
                    else " The file holds no proof of it."
                )
            if (
                just_solved
                and key == "starts"
                and word == Answer.OPEN
                and "open_within" in (own := result.settings["starts"] or {})
            ):
                sides = [
                    f"{low:.4g} <= {k} <= {high:.4g}"
                    for k, (low, high) in own["open_within"].items()
                ]
                text += (
                    f" Of the starts that were sampled, {own['proved_share']:.1%} are proved, "
                    f"and the rest lie within {listed(sides, 'states')}."
                )
            if just_solved and (scale := result.settings["scales"][key]):
                text += {
                    "clears": f" It is proved for {math.floor(100 * scale)}% of that duration.",
                    "starts": f" It is proved for starts that are {scale:g} times as far "
                    "from the equilibrium.",
                    "settles": f" The state is proved to settle within limits that are "
                    f"{scale:g} times as wide.",
                }[key]
            if (
                just_solved
                and key == "clears"
                and word == Answer.OPEN
                and result.settings["simulated"].get(key)
            ):
                text += " In simulation, each fault up to that duration was cleared."
        except (
            KeyError,
            TypeError,
            ValueError,
            AttributeError,
            OverflowError,
        ):  # no rule holds these to a form
            pass
        found.append(printable(text))
    return found


def noticeable(moves: Mapping[str, float], equilibrium: Mapping[str, float]) -> dict[str, float]:
    """The refinements of the equilibrium that are more than rounding."""
    least = _NOISE * max(*map(abs, equilibrium.values()), _NOISE)
    return {name: step for name, step in moves.items() if abs(step) > least}


def notes(result: Solution) -> list[str]:
    """What the user should know of a run that has just ended."""
    settings, found = result.settings, []
    if moved := noticeable(settings["equilibrium_moved"], result.statement.equilibrium_values):
        steps = listed([f"{name} by {step:.3g}" for name, step in moved.items()], "states")
        found.append(f"The equilibrium was refined, moving {steps}. The equations are as typed.")
    if result.problem.is_timed:
        pass  # it has no equilibrium to be moved
    elif result.statement.dropped and not settings["moved_by"]:
        names = listed(list(result.statement.dropped), "states")
        found.append(f"The equation for {names} gives it no one value at the equilibrium.")
    elif result.claim == Claim.SETTLES and not settings["moved_by"]:
        found.append("The equilibrium lies on a jump, so a box is proved in place of convergence.")
    elif result.claim == Claim.SETTLES:
        movers = [
            "rounding" if k in result.problem.typed.roundings else k for k in settings["moved_by"]
        ]
        found.append(f"The equilibrium is moved by {listed([*dict.fromkeys(movers)], 'others')}.")
    if (own := settings.get("starts")) and "simulated" in own:
        found.append(
            f"In simulation, {own['recovered']} of {own['simulated']} required starts "
            + ("kept the constraints." if result.problem.until else "recovered.")
        )
    if (time := settings.get("simulated", {}).get("within")) is not None:
        found.append(
            f"In simulation, every required start kept to 'settles' from about {time:.3g} on."
        )
    asked = len(result.states) > MOST_STATES_WHOLE or result.problem.method.groups
    if settings["not_composed"] and asked:
        found.append(f"The coupling is too strong to compose: {settings['not_composed']}.")
    for key, measure in (("share", "region"), ("radius_share", "radius")):
        if (
            settings[key] is None
            or settings[key] >= FAR_SHORT
            or (key != "share" and settings["share"] is not None)
        ):
            continue
        share = f"about {settings[key]:.0%}" if settings[key] >= 0.01 else "under 1%"
        if result.requirements.get("starts") == Answer.PROVED:
            more = ". The search stopped once the required starts were proved."
        else:
            more = ", and --effort high may prove more." if settings["effort"] != "high" else "."
        found.append(
            f"This is {share} of the {measure} that a quick simulation finds. `roa volume-error` "
            f"measures it{more}"
        )
    is_a_question = bool({"starts", "clears"} & result.requirements.keys() or result.problem.until)
    if result.volume == 0 and not is_a_question:
        found.append(
            "The region is too thin for sampling to find any volume in it, so it is likely to be a "
            "very small part of the true one. Starts that matter can be named under `require`."
        )
    if (limit := _LIMITS.get(settings.get("limited_by") or "")) and not (
        settings["stopped"] or result.requirements
    ):
        found.append(f"The region is limited by {limit}.")
    if settings["share"] is None and is_a_question and not result.problem.until:
        found.append(
            "Only what is required was sought. For the whole region, which may be much larger, "
            "leave out 'require'."
        )
    if settings["window"]:
        window = window_in_words(settings["window"])
        found.append(
            f"The region seems unbounded, so the window {window} was used. Add constraints to "
            "choose another."
        )
    if settings["stopped"]:
        found.append(
            f"Stopped early ({settings['stopped']}); this is the best region proved by then."
        )
    elif not (
        is_a_question
        or result.piece_count
        or result.certificate.network
        or result.certificate.ellipsoid
    ):
        remedy = (
            "a higher degree, a smaller delta or --auto"
            if result.problem.data.get("method")
            else "--effort high"
        )
        found.append(f"Nothing was proved beyond that small set. Try {remedy}.")
    if settings["pinned"] and settings["form"] == "paper":
        found.append(
            "The optimum collapsed to u = 1, so it was solved again with u(equilibrium) <= 1/2."
        )
    return [printable(each) for each in found]


def as_text(result: Solution) -> str:
    opening = Opening.of(result)
    lines = [f"{opening.name}: {opening.answer}", *textwrap.wrap(opening.claim, 100)]
    lines += [f"  {label}: {value}" for label, value in facts(result)]
    return "\n".join(map(printable, lines + unmet(result)))


def as_html(result: Solution) -> str:
    def plain(text: str) -> str:  # a notebook would take dollars for mathematics
        return html.escape(printable(text)).replace("$", "<span>$</span>")

    rows = "".join(
        f'<tr><th>{label}</th><td style="text-align:left">{plain(value)}</td></tr>'
        for label, value in [*facts(result), *(("Not proved", each) for each in unmet(result))]
    )
    opening = Opening.of(result)
    return (
        f"<p><b>{plain(f'{opening.name}: {opening.answer}')}</b></p>"
        f"<p>{plain(opening.claim)}</p><table>{rows}</table>"
    )
