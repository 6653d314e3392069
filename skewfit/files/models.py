"""Model files and saved fits, in. The models inside are checked by `distributions`."""

import os
import re
from dataclasses import dataclass
from typing import Any

from skewfit.errors import InputError
from skewfit.files.documents import decode, read_document
from skewfit.files.sources import STANDARD_INPUT, read_bytes, source_name

FIT_FORMAT = "skewfit.fit/1"

_SNIFFED_BYTES = 4096


@dataclass(frozen=True)
class ModelFile:
    """A model's keys, and the whole saved fit if they came from one."""

    model: dict[str, Any]
    fit: dict[str, Any] | None


def read_model(source: str) -> ModelFile:
    """Read a model file, a saved fit, or any other result that holds a `model`."""
    where = source_name(source)
    document = read_document(source)
    if _claims_to_be_a_fit(document):
        _check_fit(document, where)
        return ModelFile(document["model"], document)
    if "model" not in document:
        if "format" in document or "error" in document:
            raise InputError(f"There is no model in {where}. Give a model file, or a fit that succeeded.")
        return ModelFile(document, None)
    if document["model"] is None:
        raise InputError(
            f"The result in {where} has no model, as for a marginal of a perturbed law. "
            "Give the whole model instead, with --marginal."
        )
    if not isinstance(document["model"], dict):
        raise InputError(f"'model' in {where} holds no parameters. If this is a config, use --config.")
    return ModelFile(document["model"], None)


def read_fit_or_table(source: str) -> tuple[dict[str, Any] | None, bytes | None]:
    """Tell a saved fit from a table, by content: `(fit, None)` or `(None, content)`.

    A pipe can be read only once, so its `content` must be handed to the table reader. A regular file's
    is None.
    """
    is_regular = source != STANDARD_INPUT and os.path.isfile(source)
    content = None if is_regular else read_bytes(source)
    start = read_bytes(source, _SNIFFED_BYTES) if content is None else content[:_SNIFFED_BYTES]
    if not re.match(r'\s*\{\s*"[^"\n]*"\s*:', decode(start)):
        return None, content
    where = source_name(source)
    document = read_document(source, content)
    if not _claims_to_be_a_fit(document):
        raise InputError(
            f"The JSON in {where} is not a saved fit. Give a table of data, or the result of 'skewfit fit'."
        )
    _check_fit(document, where)
    return document, None


def data_paths(fit: dict[str, Any], source: str) -> list[str]:
    """Where the data of the fit read from `source` may be: beside that file, or in the working folder."""
    path = (fit.get("data") or {}).get("path")
    if not isinstance(path, str) or path == STANDARD_INPUT:
        return []
    return [os.path.join(os.path.dirname(source), path), path]


def _claims_to_be_a_fit(document: dict[str, Any]) -> bool:
    return str(document.get("format")).startswith("skewfit.fit/")


def _check_fit(document: dict[str, Any], where: str) -> None:
    if document["format"] != FIT_FORMAT:
        raise InputError(
            f"The fit in {where} has the format {document['format']!r}, from a newer skewfit. This version "
            f"reads {FIT_FORMAT!r}. Upgrade skewfit, or fit the data again."
        )
    for key in ("model", "data", "options", "design"):
        value = document.get(key)
        if not isinstance(value, dict) and (value is not None or key == "model"):
            raise InputError(f"The saved fit in {where} has no usable {key!r}. Fit the data again.")
