"""For the ablation: ROA_WITHOUT names proposers and devices, separated by commas, that a search
leaves out.
"""

import os
from collections.abc import Iterable

from roa_cli.search.schedule import Proposer


def is_on(name: str) -> bool:
    return name not in os.environ.get("ROA_WITHOUT", "").split(",")


def switched_on(proposers: Iterable[Proposer]) -> list[Proposer]:
    return [each for each in proposers if is_on(each.name)]
