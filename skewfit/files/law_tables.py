"""Telling a table of laws from a model file, and reading each of its rows as a model's keys."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from skewfit.errors import InputError
from skewfit.files.documents import decode, read_document
from skewfit.files.model_files import ModelFile, TableFile, model_in
from skewfit.files.streams import read_bytes, source_name

if TYPE_CHECKING:
    from skewfit.files.tables.table import Table

_BINARY = re.compile(rb"PK\x03\x04|PAR1[\x00-\x08\x0e-\x1f]|\x1f\x8b|BZh\d|\xfd7zXZ")
_HEADER = re.compile(
    r"""(?im)^(?!\s*[#\[-])(?:[^:\n]*[,;|\s])?["']?(?:xi|omega)(?:\[[^\n]*|["']?(?:[,;|\s](?!\s*:)[^\n]*)?)$"""
)
_SNIFFED = 20_000


@dataclass(frozen=True)
class Records:
    """A JSON object for each law: the rows of a table, or the saved fits of a batch."""

    records: Sequence[Mapping[str, Any]]
    path: str | None


def read_models(source: str) -> ModelFile | Records | TableFile:
    """One model, or several."""
    content = read_bytes(source)
    if _BINARY.match(content):
        return TableFile(source, content)
    text = decode(content).strip()
    if records := _records(text):
        return Records(records, source)
    if not text.startswith(("{", "[")) and _is_table(text[:_SNIFFED]):
        return TableFile(source, content)
    return model_in(read_document(source, content), source)


def _records(text: str) -> list[Any] | None:
    lines = text.split("\n")
    try:
        if text.startswith("["):
            found = json.loads(text)
        else:
            found = (
                [json.loads(line) for line in lines if line.strip()]
                if text.startswith("{") and len(lines) > 1
                else None
            )
    except (ValueError, RecursionError):
        return None
    return found if found and all(isinstance(record, dict) for record in found) else None


def _is_table(text: str) -> bool:
    """A model file has keys with colons. A table's header names xi or omega with none before it."""
    return bool(_HEADER.search(text)) and not re.search(
        r"(?m)^\s*[\"']?(xi|omega|Omega|alpha|nu|family)[\"']?\s*:", text
    )


def law_columns(table: "Table", flags: Mapping[str, Any]) -> dict[str, Any]:
    """Each key of the rows' models, as a list with a value for each row. None stands for a gap."""
    import numpy as np

    def numbers(*names: str) -> Any:
        return np.stack([table.numbers(name) for name in names], axis=1)

    def inside(stem: str) -> list[str]:
        return [found[1] for name in table.names if (found := re.fullmatch(rf"{stem}\[(.*)\]", name))]

    names, terms, columns = inside("xi"), inside("beta"), dict[str, Any]()
    if names:
        pairs = [
            f"Omega[{names[min(i, j)]},{names[max(i, j)]}]"
            for i in range(len(names))
            for j in range(len(names))
        ]
        columns = {
            "xi": numbers(*(f"xi[{name}]" for name in names)),
            "Omega": numbers(*pairs).reshape(-1, len(names), len(names)),
        }
        columns |= {"alpha": numbers(*(f"alpha[{name}]" for name in names))} if inside("alpha") else {}
    elif inside("scale") or inside("skew") or inside("Omega"):
        raise InputError(
            f"The rows of {table.name} are regressions that a table cannot hold whole. Save the batch as "
            ".jsonl."
        )
    elif terms:
        columns = {"beta": numbers(*(f"beta[{term}]" for term in terms))}
    columns |= {
        key: table.numbers(key)
        for key in ("xi", "omega", "alpha", "nu", "a", "b")
        if table.has(key) and key not in columns
    }
    if "Omega" in table.names and "omega" not in table.names:
        raise InputError(f"{table.name} has the column 'Omega'. Give the scale itself, as 'omega'.")
    if not columns.keys() & {"xi", "omega"}:
        raise InputError(
            f"{source_name(table.path)} is not a table of laws: it has no column xi or omega. Give the "
            "result of 'skewfit match' or 'fit --by'."
        )
    if table.has("family") and "family" not in flags:
        columns["family"] = np.array(table.text("family"), dtype=object)
    is_jones_faddy = "jones-faddy" in (
        flags.get("family"),
        *columns.get("family", ()),
    ) or not columns.keys() & {"alpha", "nu"}
    columns = {key: column for key, column in columns.items() if is_jones_faddy or key not in ("a", "b")}
    constants = ({"names": names} if names else {}) | ({"terms": terms} if terms else {})
    return columns | {key: [value] * table.n_rows for key, value in constants.items()}
