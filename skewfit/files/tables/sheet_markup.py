"""What openpyxl's streaming reader does not tell of a sheet: its true size, its merges and its formulas."""

import re
import zipfile
from dataclasses import dataclass
from itertools import pairwise
from typing import IO
from xml.etree.ElementTree import iterparse


@dataclass(frozen=True)
class Markup:
    """Places count from 0."""

    rows: int
    columns: int  # without cells that lie far to the right of the rest
    uncalculated: list[tuple[int, int]]
    merged: list[tuple[int, int, int]]  # the first row, the last row and the first column


def awaits_calculation(content: IO[bytes]) -> bool:
    """Libraries that write formulas cannot work them out, so they store 0 and ask the next program to."""
    archive = zipfile.ZipFile(content)
    parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    return any(re.search(rb'fullCalcOnLoad="(1|true)"', part) for part in parts)


def read_markup(stream: IO[bytes], awaits_calculation: bool, widest_gap: int) -> Markup:
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    row = last_row = 0
    used, empty, zero, merged, has_results = set(), [], [], [], False
    for _, element in iterparse(stream):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            left, top, _, bottom = range_boundaries(element.attrib["ref"])
            merged.append((top - 1, bottom - 1, left - 1))
        if tag != "row":
            continue
        row, column = int(float(element.get("r", row + 1))), 0
        for cell in element:
            column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            parts = {part.tag.rpartition("}")[2]: part.text for part in cell}
            if parts:
                used.add(column)
                last_row = max(last_row, row)
            if "f" in parts and parts.get("v") == "0":
                zero.append((row - 1, column - 1))
            elif "f" in parts and not parts.get("v") and cell.get("t") != "str":
                empty.append((row - 1, column - 1))
            elif "f" in parts:
                has_results = True
        element.clear()
    ordered = sorted(used)
    columns = next((a for a, b in pairwise(ordered) if b - a > widest_gap), max(ordered, default=0))
    return Markup(last_row, columns, empty + zero * (awaits_calculation and not has_results), merged)
