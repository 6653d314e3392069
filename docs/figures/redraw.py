"""Redraw the manual's figures. Run `python docs/figures/redraw.py`, with skewfit installed.

Most of them come from the commands that their pages show. The two in concepts.md are drawn here.
"""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import skewfit
from skewfit.reports.figures.saving import save_figure
from skewfit.reports.figures.style import BLUE, DATA_GREY, house_style, new_figure, series_style

FIGURES = Path(__file__).resolve().parent
ROOT = FIGURES.parents[1]
# Each panel has a parameter's key, its title, the values that it takes, and any other keys that it needs.
PANELS = [
    ("xi", "xi (ξ) moves the curve", (0, 1.5, 3), {"alpha": 3}),
    ("omega", "omega (ω) stretches it", (1, 1.5, 3), {"alpha": 3}),
    ("alpha", "alpha (α) makes it lean", (0, 5, -5), {}),
    ("nu", "nu (ν) sets the weight of the tails", (np.inf, 3, 1), {}),
]


def parameters_figure() -> Figure:
    """Return a panel for each parameter, with the density at three of its values."""
    figure, panels = new_figure(2, 2, panel=(3.7, 2.3))
    for axes, (key, title, values, others) in zip(panels.flat, PANELS, strict=True):
        y = np.linspace(-5, 5, 300) + (2.5 if others else 0)
        for place, value in enumerate(values):
            density = skewfit.distribution("st", **({"alpha": 0, "nu": 5} | others | {key: value})).pdf(y)
            label = f"{key} = {value:g}".replace("inf", "∞").replace("-", "−")
            axes.plot(y, density, label=label, **series_style(place))
        axes.set(title=title, xlim=(y[0], y[-1]), ylim=(0, None))
        axes.legend(loc="upper right")
    for axes in panels[:, 0]:
        axes.set_ylabel("density")
    return figure


def centres_figure() -> Figure:
    """Return one density, with its location, mode, median and mean marked."""
    figure, ((axes,),) = new_figure(panel=(6.0, 2.6))
    model = skewfit.distribution("st", alpha=4, nu=3)
    y = np.linspace(-1.2, 4, 300)
    axes.plot(y, model.pdf(y), color=BLUE)
    centres = {"xi": 0, "mode": model.mode(), "median": model.ppf(0.5), "mean": model.mean()}
    for name, centre in centres.items():
        value = float(np.squeeze(centre))
        height = float(model.pdf(value))
        axes.vlines(value, 0, height, color=DATA_GREY, linewidth=0.8)
        side = "right" if name == "xi" else "left"
        offset = (-4 if name == "xi" else 4, 4)
        axes.annotate(f"{name} = {value:.2f}", (value, height), offset, textcoords="offset points", ha=side)
    axes.set(title="xi = 0, omega = 1, alpha = 4, nu = 3", ylabel="density", xlim=(-1.2, 4), ylim=(0, 0.72))
    return figure


def run_page(page: Path, folder: Path) -> None:
    """Run a page's commands in `folder`, as far as the last that draws an SVG file."""
    code = "".join(re.findall(r"(?ms)^```(?:sh|console)\n(.*?)^```", page.read_text()))
    commands = re.findall(r"(?m)^(?:\$ )?((?:skewfit|printf) .*)", code)
    last = max((place for place, command in enumerate(commands) if ".svg" in command), default=-1)
    for command in commands[: last + 1]:
        subprocess.run(command, shell=True, cwd=folder, check=True, capture_output=True)


def shrunk(svg: str) -> str:
    """Return a smaller SVG, with coordinates to a tenth of a point and one style for each run of dots."""

    def rounded(attribute: re.Match[str]) -> str:
        return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.1f}", " ".join(attribute[0].split()))

    def grouped(dots: re.Match[str]) -> str:
        return f"<g{dots[1]}>\n{dots[0].replace(dots[1], '')}</g>\n"

    svg = re.sub(r'\b[dxy]="[^"]*"', rounded, re.sub(r"(?m)^ +", "", svg))
    return re.sub(r'<use [^>]*( style="[^"]*")/>\n(?:<use [^>]*\1/>\n)+', grouped, svg)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "sample_data").symlink_to(ROOT / "sample_data")
        for stem, draw in (("parameters", parameters_figure), ("centres", centres_figure)):
            with house_style(), open(folder / f"{stem}.svg", "wb") as stream:
                save_figure(draw(), "svg", stream)
        for page in (ROOT / "README.md", *sorted(FIGURES.parent.glob("*.md"))):
            run_page(page, folder)
        for path in folder.glob("*.svg"):
            (FIGURES / path.name).write_text(shrunk(path.read_text()))


if __name__ == "__main__":
    main()
