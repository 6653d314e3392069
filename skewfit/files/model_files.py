"""A model, a batch of fits or a table, told apart by a file's content, and a table's rows as models.

A pipe has no name and can be read only once, so nothing goes by a suffix. `distributions` checks the models.
"""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skewfit.errors import InputError
from skewfit.files.documents import Document, decode, read_document
from skewfit.files.saved_fits import SavedFit, claims_to_be_a_fit
from skewfit.files.streams import is_regular_file, read_bytes, source_name
from skewfit.files.tables.table import Table
from skewfit.frozen import frozen
from skewfit.numerics.arrays import Floats, Mask

_SNIFFED = 20_000  # room for the first key of a saved fit, or for a header after a long preamble
# A key takes the place of the other way of saying the same thing.
_REPLACES = {
    "omega": ("Omega", "scale"),
    "Omega": ("omega", "scale"),
    "scale": ("omega", "Omega"),
    "alpha": ("skew",),
    "skew": ("alpha",),
    "xi": ("terms", "beta"),
    "beta": ("xi",),
}
# The first bytes of xlsx, Parquet, gzip, bzip2 and xz.
_BINARY = re.compile(rb"PK\x03\x04|PAR1[\x00-\x08\x0e-\x1f]|\x1f\x8b|BZh\d|\xfd7zXZ")
# A line that is no comment or list item, with a cell xi or omega that no colon follows.
_HEADER = re.compile(
    r"""(?im)^(?!\s*[#\[-])(?:[^:\n]*[,;|\s])?["']?(?:xi|omega)(?:\[[^\n]*|["']?(?:[,;|\s](?!\s*:)[^\n]*)?)$"""
)
# A line of a model file, which no table has.
_KEY = re.compile(r"(?m)^\s*[\"']?(xi|omega|Omega|alpha|nu|family)[\"']?\s*:")


@dataclass(frozen=True)
class TableFile:
    """A table that is yet to be read. A pipe can be read only once, so its `content` travels with it."""

    path: str
    content: bytes | None


def with_keys(model: Mapping[str, object], keys: Mapping[str, object]) -> Document:
    """Return a model with `keys` set, and without the keys that say the same things in another way."""
    replaced = {other for key in keys for other in _REPLACES.get(key, ())}
    return {key: value for key, value in model.items() if key not in replaced} | dict(keys)


def read_fit_or_table(source: str) -> SavedFit | TableFile:
    """Return the saved fit in a file or `-`, or the table there. The content tells which it is."""
    content = None if is_regular_file(source) else read_bytes(source)
    start = read_bytes(source, _SNIFFED) if content is None else content[:_SNIFFED]
    if not re.match(r'\s*\{\s*"[^"\n]*"\s*:', decode(start)):
        return TableFile(source, content)
    where = source_name(source)
    document = read_document(source, content)
    if not claims_to_be_a_fit(document):
        raise InputError(
            f"The JSON in {where} is not a saved fit. Give a table of data, or the result of 'skewfit fit'."
        )
    return SavedFit.read(document, source)


@frozen
class Records:
    """A JSON object for each distribution: the rows of a table, or the saved fits of a batch."""

    records: Sequence[Document]
    path: str | None


def read_models(source: str) -> SavedFit | Records | TableFile:
    """Return the one model in a file, or its several, which only its content tells apart."""
    content = read_bytes(source)
    if _BINARY.match(content):
        return TableFile(source, content)
    text = decode(content).strip()
    start, records = text[:_SNIFFED], []
    with suppress(ValueError, RecursionError):
        if text.startswith("["):
            records = json.loads(text)
        elif text.startswith("{") and "\n" in text:
            records = [json.loads(line) for line in text.split("\n") if line.strip()]
    if records and all(isinstance(record, dict) for record in records):
        return Records(records, source)
    if not text.startswith(("{", "[")) and _HEADER.search(start) and not _KEY.search(start):
        return TableFile(source, content)
    return SavedFit.read(read_document(source, content), source)


class RowModel(NamedTuple):
    """The keys in one row of a table of distributions, and those that lie at a limit."""

    model: Document
    boundary: list[str]


def models_in(table: Table, flags: Document) -> list[RowModel | None]:
    """Return each row's model with its boundary, or None if the row has gaps.

    `flags` are keys that will replace every row's, so the table need not have them.
    """
    from skewfit.distributions.matching import INFINITE_ALPHA
    from skewfit.distributions.registry import FAMILIES
    from skewfit.distributions.skew_t import FIXED_NU, SYMMETRIC

    def marks(name: str) -> Sequence[str | None]:
        return table.text(name) if table.has(name) else [None] * table.n_rows

    # These rows of a batch's table answer from the posterior's medians, and not the maximum.
    is_averaged = np.array([mark == "posterior" for mark in marks("answers")])
    columns, shared = _parameter_columns(table, is_averaged)
    has_families = table.has("family") and "family" not in flags
    families = table.text("family") if has_families else [flags.get("family")] * table.n_rows
    if not has_families and "family" not in flags and not {"alpha", "nu"} <= {*columns, *flags}:
        raise InputError(
            f"{table.name} does not say what family its distributions are of. Add --family, and --nu if it "
            "was fixed."
        )
    # Any other shape is read only if a family that is named has it, since a column `a` may be anything.
    for name in dict.fromkeys(family for family in families if isinstance(family, str)):
        for key in FAMILIES[name].shape_keys if name in FAMILIES else ():
            if key not in columns and key not in flags and table.has(key):
                columns[key] = table.numbers(key)
    if "alpha" in columns:
        alpha = columns["alpha"]
        columns["alpha"] = np.where(np.isinf(alpha), np.sign(alpha) * INFINITE_ALPHA, alpha)

    cells = {key: column.tolist() for key, column in columns.items()}
    is_gap = {key: np.isnan(column).reshape(len(column), -1).max(axis=1) for key, column in columns.items()}
    models: list[RowModel | None] = []
    for row, (family, boundary) in enumerate(zip(families, marks("boundary"), strict=True)):
        gaps = {key for key in columns if is_gap[key][row]}
        keys = shared | {key: column[row] for key, column in cells.items() if key not in gaps}
        if has_families and family is not None:
            keys["family"] = family
        # A family that fixes a shape needs no value for it.
        fixed = {key for key, fixing in (("alpha", SYMMETRIC), ("nu", FIXED_NU)) if family in fixing}
        at_limits = boundary.split() if boundary and not is_averaged[row] else []
        models.append(RowModel(keys, at_limits) if gaps <= fixed | flags.keys() else None)
    return models


def _parameter_columns(table: Table, is_averaged: Mask) -> tuple[dict[str, Floats], Document]:
    """Return the usual keys' values, each with a first axis of rows, and the names that all rows share."""

    def column(name: str) -> Floats:
        if not table.has(median := f"{name}_posterior_estimate"):
            return table.numbers(name)
        return np.where(is_averaged, table.numbers(median), table.numbers(name))

    def numbers(stem: str, labels: Sequence[str]) -> Floats:
        return np.stack([column(f"{stem}[{label}]") for label in labels], axis=1)

    def labels_of(stem: str) -> list[str]:
        return [found[1] for name in table.names if (found := re.fullmatch(rf"{stem}\[(.*)\]", name))]

    names, terms, columns = labels_of("xi"), labels_of("beta"), {}
    for stem, kind in (("proportion", "mixtures"), ("copula_Omega", "copulas")):
        if labels_of(stem):
            raise InputError(
                f"The rows of {table.name} are {kind}, which a table cannot hold. Save the batch as .jsonl."
            )
    if names:
        d = len(names)
        pairs = [f"{names[min(i, j)]},{names[max(i, j)]}" for i in range(d) for j in range(d)]
        columns = {"xi": numbers("xi", names), "Omega": numbers("Omega", pairs).reshape(-1, d, d)}
        if labels_of("alpha"):
            columns["alpha"] = numbers("alpha", names)
    elif labels_of("scale") or labels_of("skew") or labels_of("Omega"):
        raise InputError(
            f"The rows of {table.name} are regressions, which need more than a table holds. Save the fits "
            "as .jsonl, and use that file."
        )
    elif terms:
        columns = {"beta": numbers("beta", terms)}
    for key in ("xi", "omega", "alpha", "nu"):
        if table.has(key) and key not in columns:
            columns[key] = column(key)
    if "Omega" in table.names and "omega" not in table.names:
        raise InputError(f"{table.name} has the column 'Omega'. Give the scale itself, as 'omega'.")
    if not columns.keys() & {"xi", "omega"}:
        raise InputError(
            f"{table.name} is not a table of distributions: it has no column xi or omega. Give the result "
            "of 'skewfit match' or 'fit --by'."
        )
    return columns, {key: labels for key, labels in (("names", names), ("terms", terms)) if labels}
