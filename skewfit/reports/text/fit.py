"""Saved fits as tables: for a reader, and for a spreadsheet."""

from collections.abc import Sequence
from typing import Any

from skewfit.files.censoring import counted
from skewfit.files.csv_out import Columns, beside, columns_of
from skewfit.files.streams import source_name
from skewfit.models.model import Keys, Model
from skewfit.models.observations import PARTS
from skewfit.reports.text.layout import format_value, printable, render_table

Saved = dict[str, Any]
_FIELDS = ("estimate", "se", "lower", "upper")
_DIGITS = 5
_METHODS = {
    "mle": "maximum likelihood",
    "mple": "penalised maximum likelihood",
    "bayes": "averaging over the posterior",
}


def heading(keys: Keys, model: Model, what: str = "fit") -> str:
    """Such as "Skew t fit of marietta on CRSP, by maximum likelihood"."""
    title = model.title
    covariates = _on(keys.get("terms", ()))
    for part in (part for part in PARTS if isinstance(keys.get(part), dict)):
        covariates += f", {part}{_on(keys[part]['terms'])}" * bool(_on(keys[part]["terms"]))
    method = _METHODS[model.method]
    held = "" if model.nu is None else f", with nu held at {format_value(model.nu)}"
    return printable(
        f"{title[0].upper()}{title[1:]} {what} of {', '.join(keys['names'])}{covariates}, by {method}{held}"
    )


def _on(named: Sequence[str]) -> str:
    terms = [term for term in named if term != "intercept"]
    return f" on {', '.join(terms)}" if 0 < len(terms) <= 6 else f" on {len(terms)} terms" * bool(terms)


def shape_title(keys: Keys, model: Model) -> str:
    """Such as "Skew t with a varying scale, α = 2.1, ν = 5.3"."""
    varying = " and ".join(part for part in PARTS if part in keys and _on(keys[part]["terms"]))
    shapes = [("α", keys["alpha"][0])] if "alpha" in keys else []
    shapes += [("ν", keys["nu"])] if "nu" in keys else []
    texts = [f"{symbol} = {value:.3g}".replace("inf", "∞").replace("= -", "= −") for symbol, value in shapes]
    name = model.title[0].upper() + model.title[1:] + f" with a varying {varying}" * bool(varying)
    return ", ".join([name, *texts]) + ": the posterior's central model" * (model.method == "bayes")


def fit_summary(saved: Saved, model: Model) -> str:
    tables = [estimate_table(saved, part) for part in ("estimates", "moments")]
    sections = [
        f"{heading(saved['model'], model)}\n{rows_line(saved)}",
        *(render_table(header, rows, _DIGITS) for header, rows in tables if rows),
        "\n".join(closing_lines(saved)),
    ]
    return "\n\n".join(sections)


def estimate_table(saved: Saved, part: str) -> tuple[list[str], list[list[Any]]]:
    """The header and rows. Beside a maximum that has no sound intervals stand the posterior's."""
    level, posterior = f"{100 * saved['options']['level']:g}%", saved.get("posterior")
    labels = ["median", "spread"] if "sampling" in saved else ["estimate", "std. error"]
    labels = ["maximum", "posterior median", "spread"] if posterior else labels
    subject = (
        "parameter" if part == "estimates" else "error moment" if "terms" in saved["model"] else "moment"
    )
    more = ["bootstrap lower", "bootstrap upper"] * ("bootstrap" in saved and part == "estimates")
    shown, resampled = (posterior or saved)[part], saved.get("bootstrap", {}).get("intervals", {})
    tested, rows = any(found and "z" in found for found in shown.values()), []
    for name, found in shown.items():
        own = [(saved[part][name] or {}).get("estimate")] * bool(posterior)
        if found or any(own):
            cells = [(found or {}).get(key) for key in _FIELDS]
            rows.append(
                [name, *own, *cells, *_test(found) * tested, *(resampled[name].values() if more else ())]
            )
    return [subject, *labels, f"{level} lower", f"{level} upper", *["z", "p-value"] * tested, *more], rows


def closing_lines(saved: Saved) -> list[str]:
    drawn = saved.get("posterior") or (saved if "sampling" in saved else None)
    return [
        _criteria_line(saved),
        *_remarks(saved),
        *(_draws_remarks(drawn, drawn is not saved) if drawn else ()),
    ]


def _test(found: Saved | None) -> list[str]:
    if not found or "z" not in found:
        return ["", ""]
    return [
        format_value(found["z"], 3),
        "<1e-300" if found["p_value"] == 0 else format_value(found["p_value"], 2),
    ]


def _draws_remarks(drawn: Saved, stands_in: bool) -> list[str]:
    sampling = drawn["sampling"]
    remarks = [f"From {sampling['draws']:,} draws, worth {sampling['effective_draws']:,} independent ones."]
    if stands_in:
        remarks.append("The intervals are the posterior's, but the saved model is the maximum.")
    if 0.5 < (share := sampling["share_with_mean"]) < 0.975:
        remarks.append(f"A mean exists in only {share:.0%} of the draws, and its interval is from those.")
    return remarks


def rows_line(saved: Saved) -> str:
    data = saved["data"]
    source = f" from {printable(source_name(data['path']))}" if data["path"] else ""
    dropped = f", after dropping {data['rows_dropped']:,} rows with missing values" * bool(
        data["rows_dropped"]
    )
    censored = f": {counted(saved['censoring'])}" if saved.get("censoring") else ""
    return f"n = {saved['n']:,}{source}{dropped}{censored}"


def _criteria_line(saved: Saved) -> str:
    labels = {"loglik": "log-likelihood", "penalized_loglik": "penalised", "aic": "AIC", "bic": "BIC"}
    central = "At the central model: " * ("sampling" in saved)
    return central + "   ".join(f"{label} {saved[key]:.4f}" for key, label in labels.items() if key in saved)


def _remarks(saved: Saved) -> list[str]:
    remarks, search = [], saved["convergence"]
    if "nu" in saved["boundary"]:
        limit = "skew normal" if saved["model"].keys() & {"alpha", "skew"} else "normal"
        remarks.append(f"nu is infinite, so this is the {limit} fit.")
    if "scale" in saved.get("part_designs", ()):
        remarks.append("The scale's coefficients are those of log omega.")
    if infinite := [name for name in saved["boundary"] if name != "nu"]:
        remarks.append(
            f"The maximum is at infinite {' and '.join(infinite)}; the value shown stands in for it."
        )
    if absent := dict.fromkeys(name.partition("[")[0] for name, m in saved["moments"].items() if not m):
        remarks.append(f"The tails are too heavy for these to exist: {', '.join(absent)}.")
    if resampled := saved.get("bootstrap"):
        replicates, failed = resampled["replicates"], resampled["failed"]
        remarks.append(
            f"Bootstrap: {replicates:,} replicates, of which {failed:,} failed; seed {resampled['seed']}."
        )
    if "sampling" in saved:
        return remarks
    found = "no other maximum"
    if others := search["other_maxima"]:
        key = "penalized_loglik" if "penalized_loglik" in others[0] else "loglik"
        where = f" at infinite {' and '.join(others[0]['boundary'])}" * bool(others[0]["boundary"])
        found = f"the next best maximum{where} is {max(saved[key] - others[0][key], 0):.2f} lower"
    return [*remarks, f"Best of {search['starts']} runs; {found}."]


def _estimate_rows(saved: Saved) -> list[dict[str, Any]]:
    resampled, drawn = (
        saved.get("bootstrap", {}).get("intervals", {}),
        saved.get("posterior", {}).get("estimates", {}),
    )
    return [
        {
            "parameter": name,
            **{key: estimate[key] for key in _FIELDS},
            **{f"bootstrap_{end}": at for end, at in resampled.get(name, {}).items()},
            **{key: value for key, value in estimate.items() if key not in _FIELDS},
            **{f"posterior_{key}": value for key, value in drawn.get(name, {}).items()},
        }
        for name, estimate in saved["estimates"].items()
    ]


def estimate_columns(saved: Saved) -> Columns:
    return _with_floats(columns_of(_estimate_rows(saved)))


def _with_floats(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """JSON's infinities and nulls are floats again, so that "-inf" is not defused like a formula."""
    return {
        name: [float(cell or "nan") if cell in ("-inf", "inf", None) else cell for cell in cells]
        for name, cells in columns.items()
    }


def _labels(records: list[Saved], column: str | None) -> Columns:
    return {} if column is None else {column: [record["group"] for record in records]}


def batch_columns(records: list[Saved], column: str | None) -> Columns:
    """A row for each fit. Each parameter has a column of its name, and others such as `alpha_se`."""
    firsts, middles, lasts = list[Saved](), list[Saved](), list[Saved]()
    for record in records:
        firsts.append({key: record[key] for key in ("response",) if key in record})
        firsts[-1] |= {key: record.get(key) for key in ("n", "loglik", "aic", "bic")}
        middles.append({key: record[key] for key in ("penalized_loglik",) if key in record})
        for row in _estimate_rows(record) if "estimates" in record else ():
            name = row.pop("parameter")
            middles[-1] |= {
                name if key == "estimate" else f"{name}_{key}": value for key, value in row.items()
            }
        lasts.append({key: " ".join(record.get(key, ())) for key in ("boundary", "warnings")})
        lasts[-1] |= {"error": record.get("error"), "family": record.get("model", {}).get("family")}
        if held := record.get("options", {}).get("nu"):
            lasts[-1]["nu"] = float(held)
    results = columns_of(firsts) | _with_floats(columns_of(middles)) | columns_of(lasts)
    return beside(_labels(records, column), results)


def batch_summary(records: list[Saved], column: str | None) -> str:
    columns = batch_columns([record | record.get("posterior", {}) for record in records], column)
    hidden = ("_se", "_lower", "_upper", "_z", "_p_value", "_posterior_estimate")
    shown = [name for name in columns if name == column or not name.endswith(hidden)]
    shown = [name for name in shown if name not in ("aic", "bic", "warnings", "error", "family")]
    table = render_table(shown, zip(*(columns[name] for name in shown), strict=True), _DIGITS)
    labels = ("group", "response")
    reasons = [
        f"{', '.join(r[key] for key in labels if key in r)}: {r['error']}" for r in records if "error" in r
    ]
    if any("posterior" in record for record in records):
        reasons.insert(
            0, "Where a maximum has no sound intervals, the estimates shown are the posterior's medians."
        )
    return "\n".join([table, *[""] * bool(reasons), *map(printable, reasons)])
