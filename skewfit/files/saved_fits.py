"""What a saved fit records of its data and options, and finding those data again."""

import hashlib
import os
import shlex
from pathlib import Path
from typing import Any

from skewfit.errors import InputError
from skewfit.files.dataset import Dataset
from skewfit.files.formulas.formula_text import split_formula
from skewfit.files.model_files import SavedFit
from skewfit.files.selection import SCALAR_OPTIONS
from skewfit.files.streams import STANDARD_INPUT
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.table import Table
from skewfit.jsonable import jsonable
from skewfit.models.model import Model
from skewfit.version import __version__

# The saved options that a command takes up again, and the types that they must have.
_OPTION_TYPES: dict[str, tuple[type, ...]] = {
    "y": (list,),
    "x": (list,),
    "formula": (str,),
    "intercept": (bool,),
    "weights": (str,),
    **dict.fromkeys(SCALAR_OPTIONS, (str,)),
    "rounded": (int, float),
    "family": (str,),
    "nu": (int, float),
    "method": (str,),
    "level": (float,),
    "draws": (int,),
    "seed": (int,),
    "by": (str,),
    "sep": (str,),
    "decimal": (str,),
    "encoding": (str,),
    "header": (bool,),
    "na": (list,),
    "sheet": (str,),
    "skip": (int,),
    "table": (int,),
}

_DEFAULTS = [("family", "st"), ("method", "mle"), ("level", 0.95), ("intercept", True), ("seed", 0)]


def provenance(
    table: Table, dataset: Dataset, reading: ReadOptions, model: Model, level: float
) -> dict[str, Any]:
    """The sections of a saved fit that say how it was made."""
    selection = {
        key: getattr(dataset.selection, key) for key in ("y", "x", "formula", "intercept", "weights")
    }
    selection |= {key: v for key in SCALAR_OPTIONS if (v := getattr(dataset.selection, key)) is not None}
    more = {
        "part_designs": dataset.part_designs,
        "transforms": dataset.transforms,
        "censoring": dataset.censoring,
    }
    rows = {"rows_read": dataset.rows_read, "rows_dropped": dataset.rows_dropped}
    options = {"family": model.family, "nu": model.nu, "method": model.method, "level": level}
    return {
        "data": {"path": table.path, "sha256": table.sha256, **rows},
        "options": options | selection | {key: v for key, v in vars(reading).items() if v not in (None, ())},
        "version": __version__,
        "design": dataset.design,
        **{key: section for key, section in more.items() if section},
    }


def command_line(command: str, saved: dict[str, Any]) -> str:
    """The line for a POSIX shell that repeats a fit. Options at their defaults are left out."""
    options, resampled = dict(saved["options"]), saved.get("bootstrap")
    options |= {"bootstrap": resampled["replicates"], "seed": resampled["seed"]} if resampled else {}
    path, formula = saved["data"]["path"], options.get("formula")
    if formula and len(options["y"]) == len(split_formula(formula)[0]):
        del options["y"]
    words = [
        "skewfit",
        "fit" if "by" in options else command,
        "DATA" if path in (None, "-") else "./" * path.startswith("-") + path,
    ]
    for key, value in options.items():
        flag = "-" * min(len(key), 2) + key.replace("_", "-")
        if value is None or (key, value) in _DEFAULTS:
            continue
        if isinstance(value, bool):
            words.append(flag if value else f"--no-{key}")
        else:
            words += [
                word for item in (value if isinstance(value, list) else [value]) for word in (flag, str(item))
            ]
    rest = f"\n# Save the line of the group {saved.get('group')!r} as FIT.\nskewfit {command} FIT"
    return shlex.join(words) + rest * ("by" in options)


def saved_options(fit: SavedFit) -> dict[str, Any]:
    """The options that a saved fit was made with, by the names of the commands' parameters."""
    options = {}
    for key, kinds in _OPTION_TYPES.items():
        value = jsonable((fit.document.get("options") or {}).get(key))
        if value is None:
            continue
        value = float("inf") if (key, value) == ("nu", "inf") else value
        if not isinstance(value, kinds) or (
            isinstance(value, list) and not all(isinstance(v, str) for v in value)
        ):
            raise InputError(f"The option {key!r} in {fit.name} is damaged. Fit the data again.")
        options[key] = tuple(value) if isinstance(value, list) else value
    return options


def find_data(fit: SavedFit) -> str:
    """The path of the very file that was fitted. A file that has changed since is refused."""
    where, source, recorded = fit.name, fit.path or "fit", (fit.document.get("data") or {}).get("path")
    if not isinstance(recorded, str) or recorded == STANDARD_INPUT:
        raise InputError(
            f"The fit in {where} was made from standard input or from data in memory, so its data "
            "cannot be read again. Give the data themselves, with the same options."
        )
    # The path is as it was typed, so it may hang from any folder above the saved fit.
    above = [str(folder / recorded) for folder in Path(source).absolute().parents]
    beside = os.path.join(os.path.dirname(source), os.path.basename(recorded))
    present = [path for path in (recorded, *fit.data_paths(), beside, *above) if os.path.isfile(path)]
    for path in dict.fromkeys(present):
        with open(path, "rb") as stream:
            if hashlib.file_digest(stream, "sha256").hexdigest() == fit.document["data"].get("sha256"):
                return path
    if present:
        raise InputError(
            f"The data in {present[0]} have changed since the fit in {where} was made. Fit them again, or "
            "give the data in place of the fit."
        )
    raise InputError(
        f"Cannot find {recorded}, the data of the fit in {where}. Put that file beside the fit, or run from "
        "the folder where the fit was made."
    )
