"""A result in plain words."""

import math

from roa_cli.proof.certificate import Claim
from roa_cli.result import Result
from roa_cli.text import listed, printable

_FAR_SHORT = 0.8  # of the simulated region


def measure_name(dimension: int) -> str:
    return {1: "length", 2: "area"}.get(dimension, "volume")


def with_error(value: float, error: float) -> str:
    """The digits that the standard error supports."""
    digits = 1 + math.floor(math.log10(value) - math.log10(error)) if value > error > 0 else 4
    return f"{value:.{min(max(digits, 3), 5)}g} +- {error:.1g}"


def window_in_words(window: dict[str, list[float]]) -> str:
    return ", ".join(f"{low:.4g} < {name} < {high:.4g}" for name, (low, high) in window.items())


def facts(result: Result) -> list[tuple[str, str]]:
    degrees = [str(max(piece.u.total_degree(), 0)) for piece in result.certificate.pieces]
    pieces = f"{len(degrees)} piece{'s' * (len(degrees) > 1)} of degree {', '.join(degrees)}"
    size = with_error(result.volume, result.volume_standard_error)
    cases, set_name = (
        len(result.certificate.cases),
        "trap" if result.settles else "Lyapunov level set",
    )
    region = f"the core and {pieces}" if degrees else f"the core's {set_name} alone"
    if cases > 1:
        region = f"what {cases} cases of the uncertain parameters share, with {len(degrees)} pieces"
    return [
        (measure_name(len(result.states)).capitalize(), f"{size}, in the file's units"),
        ("Region", region),
        ("Proof", "checked in exact arithmetic"),
    ]


def notes(result: Result) -> list[str]:
    """What the user should know of a run that has just ended."""
    settings, found = result.settings, []
    if moved := {name: step for name, step in settings["equilibrium_moved"].items() if step}:
        steps = listed([f"{name} by {step:.3g}" for name, step in moved.items()], "states")
        found.append(f"The equilibrium was refined, moving {steps}. The equations are as typed.")
    if result.claim == Claim.SETTLES:
        found.append(f"The equilibrium is moved by {', '.join(settings['moved_by'])}.")
    if settings["share"] is not None and settings["share"] < _FAR_SHORT:
        share = f"about {settings['share']:.0%}" if settings["share"] >= 0.01 else "under 1%"
        found.append(
            f"This is {share} of the region that a quick simulation finds. `roa volume-error` "
            "measures it"
            + (", and --effort high may prove more." if settings["effort"] != "high" else ".")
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
    elif not result.piece_count:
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
