"""Reading text as people save it, and writing files whole or not at all."""

import math
import os
import re
import stat
import sys
import uuid
from pathlib import Path

import charset_normalizer

from roa_cli.errors import InputError

STANDARD_STREAM = "-"

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_PREFERRED = {"utf_8": 0, "cp1252": 1}
_LONGEST_NAME = 150  # bytes, leaving room for endings within the usual limit of 255


def label(path: str | Path) -> str:
    """How messages name a file."""
    return "<stdin>" if str(path) == STANDARD_STREAM else str(path)


def read_text(path: str | Path, most_bytes: int) -> str:
    """Read a file, or standard input for `-`, with `\\n` as its only line end."""
    return decoded(read_bytes(path, most_bytes), label(path))


def read_bytes(path: str | Path, most_bytes: int) -> bytes:
    try:
        if str(path) == STANDARD_STREAM:
            data = sys.stdin.buffer.read(most_bytes + 1)
        else:
            with open(path, "rb") as stream:
                size = os.fstat(stream.fileno()).st_size  # as `read` reserves all that it is asked
                data = stream.read(min(size or most_bytes, most_bytes) + 1)
    except OSError as error:
        raise InputError(f"{label(path)}: cannot read it: {error.strerror}.") from error
    if len(data) > most_bytes:
        raise InputError(f"{label(path)}: larger than the limit of {most_bytes >> 20} MiB.")
    return data


def decoded(data: bytes, source: str) -> str:
    readings = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    # Its own ranking is by language, and puts Windows-1252 before UTF-8 for a few numbers.
    ranked = sorted(readings, key=lambda each: _PREFERRED.get(each.encoding, len(_PREFERRED)))
    text = next((str(each) for each in ranked if "\0" not in str(each)), None)
    if text is None:
        raise InputError(f"{source}: this is not a text file. Save it as UTF-8 text.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r+\n?", lambda end: "\n" if "\n" in end[0] else "\n" * len(end[0]), text)


def file_stem(name: str) -> str:
    """A user's name for something, as a file name that stays in its folder."""
    stem = re.sub(r"[^\w.=+,-]+", "-", name).strip(".-")
    return stem.encode()[:_LONGEST_NAME].decode(errors="ignore") or "problem"


def require_writable(path: Path, *inputs: str | Path) -> None:
    """Refuse an output path before the work is done, not after."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Give a file name.")
        if path.exists() and any(Path(each).exists() and path.samefile(each) for each in inputs):
            raise InputError(f"{path}: writing here would replace an input. Give another name.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from error
    if not folder.is_dir() or not os.access(path if path.exists() else folder, os.W_OK):
        raise InputError(f"{path}: cannot write it, as {folder} is not a writable folder.")


def write_whole(path: Path, content: str | bytes) -> None:
    """Replace the file in one step, so that a failure leaves the earlier one as it was."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".roa-{uuid.uuid4().hex}.tmp")
    try:
        if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
            path.write_bytes(data)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "wb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from error
