"""Each config here is a hard case that states its own right result. Its name is the way in which it can go wrong."""

from pathlib import Path

import pytest

from fsw.ground.session import fly
from hil_configs import load_config
from hil_configs.schema.expect import Expect


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("*.toml")), ids=lambda path: path.stem)
def test_case(path):
    config = load_config(path)
    assert config.expect != Expect()
    summary = fly(config, in_process=True)
    assert summary["outcome"] == "ok", summary["reason"]
