import json
from pathlib import Path

import pytest

from tests.in_orbit import fly_in_orbit


@pytest.fixture(scope="session")
def reference():
    """reference("environment") is one of the files that other software computed."""
    return lambda name: json.loads(
        (Path(__file__).parents[1] / "data" / "orbit" / f"{name}.json").read_text()
    )


@pytest.fixture(scope="session")
def flight():
    return fly_in_orbit
