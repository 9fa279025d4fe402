"""Networks that stand in an ONNX file beside the problem."""

from pathlib import Path
from typing import Any

from roa_cli.errors import InputError
from roa_cli.trusted.model.document import Document, Key


def with_networks(document: Document, folder: Path) -> tuple[Document, list[str]]:
    """The document with the weights and steps in place of each network's `{file: ...}`; and a
    sentence for each file of which only a part is used.
    """
    remarks: list[str] = []
    changes: dict[Key, Any] = {}
    for name, entry in document.mapping(("networks",)).items():
        key = ("networks", name)
        if not isinstance(entry, dict):
            raise document.error(key, f"expected its file, as in '{name}: {{file: {name}.onnx}}'.")
        if "steps" not in entry:
            from roa_cli.frontends.onnx_file import read_onnx

            document.mapping(key, ["file"])
            path = folder / document.text((*key, "file")).replace("\\", "/")
            try:
                changes[key], remark = read_onnx(path, folder)
                remarks += [f"networks.{name}: {remark}"] * bool(remark)
            except InputError as error:
                raise document.error(key, str(error)) from error
    data = document.updated(changes).data if changes else document.data
    return Document(data, document.source, document.lines, document.overridden), remarks
