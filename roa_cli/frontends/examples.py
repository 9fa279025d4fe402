"""The problems and suites that ship with the package. This module imports nothing heavy."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the folder inside the package, and a checkout beside it.
FOLDER = _PACKAGE / "problems" if (_PACKAGE / "problems").is_dir() else _PACKAGE.parent / "problems"
SCHEMA = Path(__file__).with_name("schema.json")
_GROUPS = (
    "paper",
    "field",
    "nonpolynomial",
    "plants",
    "disturbed",
    "discrete",
    "networks",
    "coupled",
    "steep",
    "neural",
    "typed",
    "hard",
    "answers",
    "boxes",
    "uncertain",
    "time",
    "arch",
    "tuning",
    "tutorial",
)


def shipped_problems() -> dict[str, Path]:
    return {
        path.stem: path for group in _GROUPS for path in sorted((FOLDER / group).glob("*.yaml"))
    }


def shipped_suites() -> dict[str, Path]:
    return {path.stem: path for path in sorted((FOLDER / "suites").glob("*.yaml"))}
