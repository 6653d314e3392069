"""This module chooses the format of a result by where the result goes."""

import os
from dataclasses import dataclass
from typing import BinaryIO, Literal

from skewfit.errors import InputError, suggestion
from skewfit.files.targets import is_standard_output

PipeFormat = Literal["json", "csv", "html"]
FORMATS = ("table", "json", "csv")

_JSON_LINES = (".jsonl", ".ndjson")
_SUFFIX_FORMATS = {".csv": "csv", ".tsv": "csv", ".json": "json"} | dict.fromkeys(_JSON_LINES, "json")
# Text under one of these names would be a file that nothing opens.
_FOREIGN_SUFFIXES = (".png", ".pdf", ".svg", ".xlsx", ".xls", ".parquet", ".gz", ".zip")


@dataclass(frozen=True)
class Destination:
    """The format of an output, and the suffix of its path, which tells variants such as .tsv apart."""

    format: str
    suffix: str

    @classmethod
    def of(
        cls, path: str, format: str | None, pipe_format: PipeFormat, on_terminal: bool = False
    ) -> "Destination":
        """Return the destination for `path`. The `format` asked for comes first, and then the suffix.

        A terminal gets a table, and a pipe or an unknown suffix gets the result's own `pipe_format`.
        """
        suffix = os.path.splitext(path)[1].lower()
        if format is not None:
            if format not in (*FORMATS, pipe_format):
                raise InputError(f"There is no format {format!r}. {suggestion(str(format), FORMATS)}")
            return cls(format, suffix)
        if is_standard_output(path):
            return cls("table" if on_terminal else pipe_format, suffix)
        if suffix in _FOREIGN_SUFFIXES:
            html, dot_html = ("HTML, ", ".html, ") if pipe_format == "html" else ("", "")
            raise InputError(
                f"--output writes {html}JSON, CSV or text, not {suffix}. "
                f"End the name in {dot_html}.json or .csv. A figure goes to --plot."
            )
        is_report = suffix == ".txt" and pipe_format != "csv"
        return cls("table" if is_report else _SUFFIX_FORMATS.get(suffix, pipe_format), suffix)

    @property
    def separator(self) -> str:
        return "\t" if self.suffix == ".tsv" else ","

    @property
    def is_json_lines(self) -> bool:
        return self.suffix in _JSON_LINES


def write_text(text: str, stream: BinaryIO) -> None:
    """Write text as UTF-8, with one line feed at its end."""
    stream.write(text.rstrip("\n").encode(errors="replace") + b"\n")
