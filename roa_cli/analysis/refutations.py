"""A counterexample in words."""

from collections.abc import Mapping
from typing import Any

from roa_cli.trusted.claim import point_in_words
from roa_cli.trusted.text import shorten


def counterexample_in_words(found: Mapping[str, Any], with_duration: bool = True) -> str:
    outcome, signal = found["outcome"], shorten(found["signal"], 200)
    reaches = f" ({point_in_words(found['reaches'])})" if "reaches" in found else ""
    words = (outcome if " runs away" in outcome else f"it {outcome}") + reaches
    if "duration" not in found:
        return f"from {point_in_words(found['state'])} {words}, with {signal}"
    words += f", with {signal}" * (signal != "no perturbation")
    return f"after a fault of {found['duration']:.5g}, " * with_duration + words


def refutations_in_words(counterexamples: Mapping[str, Mapping[str, Any]]) -> str:
    return " ".join(
        f"require.{key} is refuted. In simulation, {counterexample_in_words(found)}."
        for key, found in counterexamples.items()
    )
