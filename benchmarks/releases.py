"""The source of an earlier commit, to run beside this checkout with the same libraries."""

import compileall
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def source_of(commit: str, folder: Path) -> Path:
    """Unpack that commit's package under `folder`, and return the path to put first on `sys.path`."""
    source = folder / commit
    if not source.exists():
        source.mkdir(parents=True)
        archive = subprocess.run(
            ["git", "archive", commit, "skewfit"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=source, check=True)
        compileall.compile_dir(source, quiet=1)
    return source
