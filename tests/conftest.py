import json
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def sample_data():
    return ROOT / "sample_data"


@pytest.fixture(scope="session")
def sn_reference():
    return json.loads((ROOT / "tests" / "reference" / "sn.json").read_text())
