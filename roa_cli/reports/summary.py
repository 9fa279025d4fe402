"""A result in plain words."""

import math

from roa_cli.algebra.polynomial import Poly, about, terms, to_float
from roa_cli.proof.certificate import Status
from roa_cli.result import Result
from roa_cli.text import printable, shorten


def measure_name(dimension: int) -> str:
    return {1: "length", 2: "area"}.get(dimension, "volume")


def with_error(value: float, error: float) -> str:
    """The digits that the standard error supports."""
    digits = 1 + math.floor(math.log10(value / error)) if value > error > 0 else 4
    return f"{value:.{min(max(digits, 3), 5)}g} +- {error:.1g}"


def point_in_words(point: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.8g}" for name, value in point.items())


def window_in_words(window: dict[str, list[float]]) -> str:
    return ", ".join(f"{low:.4g} < {name} < {high:.4g}" for name, (low, high) in window.items())


def claim(result: Result) -> str:
    """What was proved, and what was assumed."""
    system = result.problem.system
    text = "From every state in the region, the system "
    text += "keeps its constraints and " if system.constraints else ""
    text += f"converges to {point_in_words(result.equilibrium)}"
    if system.perturbations:
        ranges = zip(system.perturbations, system.box, strict=True)
        limits = [f"{k} in [{to_float(low):g}, {to_float(high):g}]" for k, (low, high) in ranges]
        limits += [each.text for each in system.perturbation_constraints]
        text += (
            f", however the perturbations vary in time with {' and '.join(dict.fromkeys(limits))}"
        )
    if result.status == Status.CONDITIONAL:
        core = result.certificate.core
        text += (
            f". This is conditional: it is assumed, not proved, that the same holds from the core "
            f"{{{_in_words(result, core.q)} < {to_float(core.alpha):g}}}"
        )
    return printable(text) + "."


def _in_words(result: Result, q: Poly) -> str:
    names = [
        f"({name} {'-' if value > 0 else '+'} {abs(value):g})" if value else name
        for name, value in result.equilibrium.items()
    ]
    found = []
    for exponent, value in terms(about(q, result.anchor.point)):
        factors = [
            name if k == 1 else f"{name}^{k}" for name, k in zip(names, exponent, strict=True) if k
        ]
        found.append(
            "*".join(factors if value == 1 and factors else [f"{to_float(value):g}", *factors])
        )
    return shorten(" + ".join(found).replace("+ -", "- "), 400)


def facts(result: Result) -> list[tuple[str, str]]:
    degrees = [str(max(piece.u.total_degree(), 0)) for piece in result.certificate.pieces]
    pieces = f"{len(degrees)} piece{'s' * (len(degrees) > 1)} of degree {', '.join(degrees)}"
    size = with_error(result.volume, result.volume_standard_error)
    return [
        (measure_name(len(result.states)).capitalize(), f"{size}, in the file's units"),
        ("Region", f"the core and {pieces}" if degrees else "the core's Lyapunov level set alone"),
        ("Proof", "checked in exact arithmetic"),
    ]


def notes(result: Result) -> list[str]:
    """What the user should know of a run that has just ended."""
    settings, found = result.settings, []
    if moved := {name: step for name, step in settings["equilibrium_moved"].items() if step}:
        steps = ", ".join(f"{name} by {step:.3g}" for name, step in moved.items())
        found.append(f"The equilibrium was refined, moving {steps}. The equations are as typed.")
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
