"""A result in plain words."""

import html
import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from roa_cli.analysis.refutations import counterexample_in_words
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
_MOST_DEGREES = 8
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
        alone = " alone" * (len(result.region.members) == 1)
        kind = "an invariant set" if result.settles else "a Lyapunov level set"
        yield f"the core{alone}, which is {kind}"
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


def proved_facts(result: Solution) -> list[tuple[str, str]]:
    """Only what the checker has passed, and which requirements it has not."""
    found = [("Region", "; united with ".join(_members(result)))]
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
        time = f" {printed(result.problem.times[key], ())}" if key in result.problem.times else ""
        found.append(("Required", f"{key}{time}: {word}{why.get(Answer(word), '')}"))
    if (scaling := result.problem.scaling) and not result.margin:
        found.append(("Starts", f"scaled by {to_float(scaling.factor):g}, as require.scaled asks"))
    if result.margin:
        of, value = result.margin["of"], result.margin["proved"]
        words = {
            "starts": f"the starts scaled by {value:g} about the equilibrium",
            "clearing": f"a fault that lasts up to {value:g}",
        }
        found.append(
            ("Margin", f"this is for {f'{of} = {value:g}' if 'to' in result.margin else words[of]}")
        )
    intervals = " and outward-rounded interval" * _halves_boxes(result.certificate)
    found.append(("Proof", f"checked in exact{intervals} arithmetic"))
    return found + [("Warning", each) for each in result.warnings]


def margin_in_words(margin: Mapping[str, Any]) -> str:
    names = (
        {} if "to" in margin else {"starts": "factor on the starts", "clearing": "clearing time"}
    )
    return f"{names.get(margin['of'], margin['of'])} {margin['proved']:g} proved"


def _margin_title(margin: Mapping[str, Any]) -> str:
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
    found = [("Proved", proved), ("Fails", fails)]
    if shortfall := shortfall_as_typed(margin, asked):
        found.append(("Note", shortfall[0].upper() + shortfall[1:]))
    if stopped := result.settings["stopped"]:
        found.append(
            ("Note", f"Stopped early ({stopped}); this is the best margin proved by then.")
        )
    return found + [("Warning", each) for each in result.warnings]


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


def facts(result: Solution) -> list[tuple[str, str]]:
    size = with_error(result.volume, result.volume_standard_error)
    measure = measure_name(len(result.measured)).capitalize()
    states = f" of {listed(result.measured, 'states')}" * (result.measured != result.states)
    return [(measure, f"{size}, in the file's units{states}"), *proved_facts(result)]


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
            verdicts = [_margin_title(result.margin)]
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
                text += (
                    f" The solve proved {math.floor(100 * scale)}% of that duration."
                    if key == "clears"
                    else f" Scaled by {scale:g} about the equilibrium, the solve proved the set."
                )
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
    if moved := noticeable(settings["equilibrium_moved"], result.equilibrium):
        steps = listed([f"{name} by {step:.3g}" for name, step in moved.items()], "states")
        found.append(f"The equilibrium was refined, moving {steps}. The equations are as typed.")
    if result.statement.dropped and not settings["moved_by"]:
        names = listed(list(result.statement.dropped), "states")
        found.append(f"The equation for {names} gives it no one value at the equilibrium.")
    elif result.claim == Claim.SETTLES and not settings["moved_by"]:
        found.append("The equilibrium lies on a jump, so a box is proved in place of convergence.")
    elif result.claim == Claim.SETTLES:
        found.append(f"The equilibrium is moved by {listed(settings['moved_by'], 'others')}.")
    if (own := settings.get("starts")) and "simulated" in own:
        found.append(
            f"In simulation, {own['recovered']} of {own['simulated']} required starts recovered."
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
    if result.volume == 0:
        found.append(
            "The region is too thin for sampling to find any volume in it, so it is likely to be a "
            "very small part of the true one. Starts that matter can be named under `require`."
        )
    if (limit := _LIMITS.get(settings.get("limited_by") or "")) and not (
        settings["stopped"] or result.requirements
    ):
        found.append(f"The region is limited by {limit}.")
    if (
        settings["share"] is None
        and result.requirements.get("starts") == Answer.PROVED
        and settings.get("steps")
    ):
        found.append(
            "The search stopped once the required starts were proved, so the region may be "
            "much larger."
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
    elif not (result.piece_count or result.certificate.network or result.certificate.ellipsoid):
        remedy = (
            "a higher degree, a smaller delta or --auto"
            if result.problem.data.get("method")
            else "--effort high"
        )
        found.append(f"No piece was proved beyond the core's level set. Try {remedy}.")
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
