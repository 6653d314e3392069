"""`skewfit profile`: the deviance profile of one or two parameters."""

from typing import TYPE_CHECKING, Any

import click

from skewfit.cli.data_options import DataChoice, data_options
from skewfit.cli.options import examples, list_option, plot_option, reader_options
from skewfit.cli.session import Session, session_options
from skewfit.cli.text import format_value, printable, render_table
from skewfit.cli.values import NUMBERS, WHOLE_NUMBER, ListValue

if TYPE_CHECKING:
    from skewfit.diagnostics.profile import Profile
    from skewfit.files.tables.options import ReadOptions

_SHOWN_POINTS = 11


def _ends(value: Any) -> tuple[float, ...]:
    return NUMBERS(value.replace(":", ",") if isinstance(value, str) else value)


def _counts(value: Any) -> tuple[int, ...]:
    return tuple(map(WHOLE_NUMBER, NUMBERS(value)))


@click.command(
    short_help="Likelihood intervals and regions.",
    epilog=examples(
        "skewfit profile glass.csv --param alpha",
        "skewfit profile glass.csv --param alpha --param log_nu --plot profile.png",
        "skewfit profile fit.json --param 'beta[CRSP]' --range 0.5,2 --points 31",
    ),
)
@session_options("json")
@data_options()
@list_option("--param", help="A name in the fit's estimates, or log_nu or log_omega. Give one or two.")
@list_option("--range", "ranges", type=ListValue("low,high", _ends), help="For each parameter in turn.")
@list_option(
    "--points", type=ListValue("counts", _counts), help="Grid points for each parameter. The default is 51."
)
@plot_option
@reader_options
def profile(
    param: tuple[str, ...],
    ranges: tuple[float, ...],
    points: tuple[int, ...],
    plot: str | None,
    session: Session,
    choice: DataChoice,
    reading: "ReadOptions",
) -> None:
    """Maximise the likelihood of DATA with one or two parameters held at each point of a grid.

    One parameter gets a likelihood interval, and two get confidence regions. DATA is a table or a saved fit.
    """
    from skewfit.diagnostics.profile import profile as compute
    from skewfit.fitting.fit import is_answered_by_a_profile

    job = choice.load(session, reading)
    fit = job.fit(job.dataset(session))
    with session.progress(100, "Profile") as advance:
        result = compute(fit, param, ranges, points, advance)
    warnings = [
        warning for warning in fit.warnings if not is_answered_by_a_profile(warning)
    ] + result.warnings
    session.warn(*warnings)
    if plot:
        from skewfit.plots.profile import profile_figure

        session.add_figure(plot, profile_figure(result))
    session.deliver(
        table=lambda: _summary(result),
        json=lambda: result.to_dict() | {"warnings": warnings},
        csv=lambda: _columns(result),
    )


def _columns(result: "Profile") -> dict[str, Any]:
    import numpy as np

    mesh = np.meshgrid(*result.grids, indexing="ij")
    columns = {axis.name: values.ravel() for axis, values in zip(result.axes, mesh, strict=True)}
    return columns | {"deviance": result.deviance.ravel()}


def _summary(result: "Profile") -> str:
    import numpy as np

    from skewfit.cli.fit_report import heading

    names = [axis.name for axis in result.axes]
    picks = [
        np.unique(np.linspace(0, len(grid) - 1, _SHOWN_POINTS).round().astype(int)) for grid in result.grids
    ]
    down, deviance = result.grids[0][picks[0]].tolist(), result.deviance[np.ix_(*picks)]
    estimates = ", ".join(
        f"{name} = {format_value(at, 5)}" for name, at in zip(names, result.estimates, strict=True)
    )
    lines = [heading(result.fit.to_dict(), "profile"), printable(f"Maximum at {estimates}")]
    if interval := result.interval:
        ends = f"[{format_value(interval.lower, 5)}, {format_value(interval.upper, 5)}]"
        lines.append(printable(f"{100 * interval.level:g}% likelihood interval for {names[0]}: {ends}"))
        lines += [
            printable(f"Deviance at {names[0]} = {at:g}: {value:.4f}")
            for at, value in result.landmarks.items()
        ]
        table = render_table([names[0], "deviance"], zip(down, map(_rounded, deviance), strict=True), 4)
    else:
        bounds = ", ".join(f"{100 * level:g}% {at:.2f}" for level, at in result.contours.items())
        lines.append(f"Confidence regions are where the deviance is below: {bounds}")
        across = [format_value(value, 3) for value in result.grids[1][picks[1]].tolist()]
        rows = [[value, *map(_rounded, row)] for value, row in zip(down, deviance, strict=True)]
        table = render_table([f"{names[0]} \\ {names[1]}", *across], rows, 3)
    return "\n".join([*lines, "", table])


def _rounded(deviance: float) -> str | None:
    return f"{deviance:.2f}" if deviance == deviance else None
