"""Time and memory of reading a table, beside `pandas.read_csv`.

    python benchmarks/reading.py [--rows 1000000] [--forms clean,semicolons] [--repeats 3]

Each reading runs in a fresh process, and is timed with and without its imports. skewfit's time includes its
SHA-256 of the file.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

ROWS_A_BLOCK = 100_000

MEASURE = """
import json, resource, sys, time
path, options = sys.argv[1], json.loads(sys.argv[2])
start = time.perf_counter()
{imports}
wall, cpu = time.perf_counter(), time.process_time()
{work}
wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([wall, cpu, time.perf_counter() - start, peak / 1e6]))
"""
PANDAS = MEASURE.format(imports="import pandas", work="pandas.read_csv(path, **options)")
SKEWFIT = MEASURE.format(
    imports="""
import pyarrow.csv
from skewfit import InputError
from skewfit.files.tables.reader import read_table
""",
    work="""
try:
    table = read_table(path)
    columns = [table.numbers(name) for name in "abcd"]
except InputError as error:
    if "'oops' is not a number" not in str(error):
        raise
""",
)


@dataclass(frozen=True)
class Form:
    """A way to write four columns of numbers, and what pandas must be told about it."""

    row: str = "{!r},{!r},{!r},{!r}\n"
    header: str = "a,b,c,d\n"
    rewrite: Callable[[str], str] = str
    last_line: str = ""
    pandas_options: dict[str, str] = field(default_factory=dict)


FORMS = {
    "clean": Form(),
    "four decimals": Form("{:.4f},{:.4f},{:.4f},{:.4f}\n"),
    "decimal commas": Form(
        "{!r};{!r};{!r};{!r}\r\n",
        "a;b;c;d\r\n",
        lambda text: text.replace(".", ","),
        pandas_options={"sep": ";", "decimal": ","},
    ),
    "missing values": Form(rewrite=lambda text: text.replace("77\n", "77\n1.5,NA,,N/A\n")),
    "quoted text": Form('"site {0:.2f}",{0!r},{1!r},{2!r},{3!r}\n', "site,a,b,c,d\n"),
    "currency": Form('"${:,.2f}","${:,.2f}",{:.1f}%,{:.1f}%\n'),
    "aligned": Form("{:14.6f}{:14.6f}{:14.6f}{:14.6f}\n", "a b c d\n", pandas_options={"sep": r"\s+"}),
    "comments": Form(
        rewrite=lambda text: text.replace("777\n", "777\n# checked\n"), pandas_options={"comment": "#"}
    ),
    "stray word": Form(last_line="1.5,oops,2.5,3.5\n"),
}


def blocks_of_text(form: Form, rows: int) -> Iterator[str]:
    random = np.random.default_rng(0)
    yield form.header
    for start in range(0, rows, ROWS_A_BLOCK):
        numbers = random.standard_t(5, (min(ROWS_A_BLOCK, rows - start), 4)) * [1, 1000, 1, 10]
        yield form.rewrite("".join(form.row.format(*row) for row in numbers.tolist()))
    yield form.last_line


def measure(script: str, path: Path, options: dict[str, str]) -> list[float]:
    """Wall seconds, CPU seconds, wall seconds with the imports, and peak megabytes."""
    command = [sys.executable, "-W", "ignore", "-c", script, str(path), json.dumps(options)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--forms", default=",".join(FORMS), help="any of: %(default)s")
    parser.add_argument("--repeats", type=int, default=3, help="the best of these is shown")
    arguments = parser.parse_args()

    print("| Form | File, MB | pandas, s | skewfit, s | Ratio | CPU ratio | Ratio with imports | Peak, MB |")
    print("| --- " * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name in arguments.forms.split(","):
            with path.open("w", newline="") as stream:
                stream.writelines(blocks_of_text(FORMS[name], arguments.rows))
            runs = [
                [measure(script, path, FORMS[name].pandas_options) for script in (PANDAS, SKEWFIT)]
                for _ in range(arguments.repeats)
            ]
            theirs, ours = np.min(runs, axis=0)
            ratios = " | ".join(f"{ratio:.2f}" for ratio in ours[:3] / theirs[:3])
            print(
                f"| {name} | {path.stat().st_size / 1e6:.0f} | {theirs[0]:.2f} | {ours[0]:.2f} "
                f"| {ratios} | {ours[3]:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
