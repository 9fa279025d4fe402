"""For the ablation: ROA_WITHOUT names proposers, separated by commas, that a search leaves out."""

import os
from collections.abc import Iterable

from roa_cli.search.schedule import Proposer


def switched_on(proposers: Iterable[Proposer]) -> list[Proposer]:
    off = os.environ.get("ROA_WITHOUT", "").split(",")
    return [each for each in proposers if each.name not in off]
