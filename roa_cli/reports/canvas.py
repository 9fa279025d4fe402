"""What every picture shares: its style, its colours and its file formats. No display is needed."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from roa_cli.errors import InputError
from roa_cli.trusted.host import Borrowed
from roa_cli.trusted.text import printable, shorten

# Okabe and Ito's colours, which stay apart in colour blindness. Dashes tell them apart in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES: tuple[Any, ...] = ("solid", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (2, 1)), (0, (8, 2)))
FORMATS = ("png", "svg", "pdf")

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # users' names stay text
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.linewidth": 0.8,
    "axes.formatter.limits": (-3, 5),
    "legend.frameon": False,
    "legend.fontsize": 9,
    "pdf.fonttype": 42,  # which publishers ask for
    "savefig.dpi": 200,
    "svg.hashsalt": "roa",
}


def format_of(path: Path) -> str:
    ending = path.suffix.lower().lstrip(".") or "png"
    if ending not in FORMATS:
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf.")
    return ending


def caption(text: str, most: int = 48) -> str:
    return shorten(printable(text), most)


def style_of(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


@contextmanager
def _styled() -> Iterator[None]:
    """Our style on matplotlib's defaults, whatever the user's own settings are."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.simplefilter("ignore", UserWarning)  # a missing glyph, or a contour with no line
        yield


styled = Borrowed(_styled)


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        with styled():
            self.savefig(stream, format="png", dpi=110)
        return stream.getvalue()


def add_legend(figure: Figure, entries: Sequence[tuple[Any, str]]) -> None:
    """Below the axes, where it hides nothing."""
    handles, labels = zip(*entries, strict=True)
    fitting = int(figure.get_figwidth() / (0.6 + 0.064 * max(map(len, labels))))
    columns = min(max(fitting, 1), len(labels))
    rows = -(-len(labels) // columns)
    figure.set_figheight(figure.get_figheight() + 0.21 * rows)
    legend = figure.legend(
        handles, ["."] * len(labels), loc="outside lower center", ncols=-(-len(labels) // rows)
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # matplotlib would drop a label that starts with an underscore


def rendered(figure: Figure, ending: str) -> bytes:
    stream = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(ending)
    figure.savefig(stream, format=ending, metadata=undated)
    return stream.getvalue()
