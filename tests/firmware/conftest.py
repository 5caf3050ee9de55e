import os

import pytest

from tests.firmware import toolchain as tools
from tests.serial.conftest import Bench


@pytest.fixture(scope="session")
def toolchain(tmp_path_factory):
    if not tools.is_installed():
        (pytest.fail if os.environ.get("GYROSTAT_NEEDS_AVR") else pytest.skip)(
            f"needs the AVR toolchain, the Arduino core and simavr: apt-get install {tools.PACKAGES}"
        )
    return tools.Toolchain(tmp_path_factory.mktemp("avr"))


@pytest.fixture(scope="session")
def bench():
    return Bench
