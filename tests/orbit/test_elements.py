"""Orbits as people write, paste and download them."""

import json

import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.exporter import export_omm

from fsw.ground.orbit.describe import describe_orbit
from hil_configs import ConfigError, load_config, make_config
from hil_configs.loader import config_tables
from sim_bridge.plant.orbit.ephemeris import Ephemeris

FIRST = "1 90001U 26999A   26079.50000000  .00000000  00000-0  25000-3 0  9994"
SECOND = "2 90001  51.6400 110.2000 0006000  75.3000 284.9000 15.49850000  1009"
OTHER = (
    "OTHER\n1 90002U 26999A   26355.25000000  .00000000  00000-0  12000-3 0  9990\n"
    "2 90002  97.5930 247.5000 0012000  90.1000  10.4000 15.05490000  1007\n"
)
AT_START_TEME_M = [-2348693.8, 6376171.301, 3222.489]  # from environment.json
OMM = export_omm(Satrec.twoline2rv(FIRST, SECOND), "OURS")
XML = "".join(f'<{name} units="x">{value}</{name}>' for name, value in OMM.items())
FILES = {
    "plain": f"{FIRST}\n{SECOND}".encode(),
    "a name line and CR LF": f"OURS  \r\n{FIRST}  \r\n{SECOND}\r\n\r\n".encode(),
    "from a web page": f"\ufeff0 OURS\n  {FIRST}\n  {SECOND}\n".replace(" ", "\xa0")
    .replace("-", "\u2212")
    .encode(),
    "from Notepad": f"{FIRST}\r\n{SECOND}".encode("utf-16"),
    "no-break spaces in Windows-1252": f"{FIRST}\n{SECOND}".replace(" ", "\xa0").encode("cp1252"),
    "JSON": json.dumps([OMM]).encode(),
    "CSV": f"{','.join(OMM)}\r\n{','.join(map(str, OMM.values()))}\r\n".encode(),
    "CSV from a spreadsheet": f"sep=;\n{';'.join(OMM).lower()}\n{';'.join(map(str, OMM.values()))}\n;;;\n".encode(),
    "JSON in a code fence": f"```json\n{json.dumps([OMM], indent=2)}\n```".encode(),
    "KVN": "\n".join(f"{name:20} = {value} [unit]" for name, value in OMM.items()).encode(),
    "XML": f'<?xml version="1.0"?><ndm><omm><body><segment>{XML}</segment></body></omm></ndm>'.encode(),
}


def load(folder, content, more=""):
    (folder / "ours.txt").write_bytes(content)
    (folder / "run.toml").write_text(f'extends = "leo"\n[orbit]\nfile = "ours.txt"\n{more}')
    return load_config(folder / "run.toml")


def start_m(config):
    return Ephemeris(config.orbit).at(0).position_teme_m[0]


@pytest.mark.parametrize("name", FILES)
def test_a_file_gives_the_same_orbit_however_it_was_saved_and_the_config_stands_without_it(tmp_path, name):
    config = load(tmp_path, FILES[name])
    (tmp_path / "ours.txt").unlink()
    assert make_config(json.loads(json.dumps(config_tables(config)))) == config
    assert start_m(config) == pytest.approx(AT_START_TEME_M, abs=1)


@pytest.mark.parametrize("tle", [[FIRST, SECOND], ["OURS", FIRST, SECOND], f"\n{FIRST}\r\n{SECOND}\n"])
def test_a_pasted_tle(tle):
    assert start_m(load_config("leo", {"orbit.tle": tle})) == pytest.approx(AT_START_TEME_M, abs=1)


def test_one_satellite_is_picked_from_many(tmp_path):
    many = f"{OTHER}OURS\n{FIRST}\n{SECOND}\n".encode()
    with pytest.raises(ConfigError, match=r"2 sets of elements; name one in orbit\.satellite"):
        load(tmp_path, many)
    for name in ('"ours"', "90001"):
        assert start_m(load(tmp_path, many, f"satellite = {name}")) == pytest.approx(AT_START_TEME_M, abs=1)


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"orbit.tle": [FIRST, SECOND.replace("51.64", "52.64")]}, "line 2 has a wrong checksum"),
        ({"orbit.tle": [" ".join(FIRST.split()), SECOND]}, "line 1 does not have a TLE's 69 columns"),
        ({"orbit.tle": [FIRST, OTHER.split("\n")[2]]}, "different satellites"),
        ({"orbit.tle": [FIRST]}, "holds no elements"),
        ({"orbit.file": "nowhere.tle"}, "no such file"),
        ({"orbit.omm": OMM | {"MEAN_MOTION": "fast"}}, "MEAN_MOTION is missing or cannot be read"),
        ({"orbit": {"tle": [FIRST, SECOND], "altitude_km": 500}}, "exactly one of"),
        ({"orbit.semi_major_axis_km": 500}, "counts from the Earth's centre"),
        ({"orbit.epoch_utc": "next Tuesday"}, "is no date"),
        ({"torquers.max_dipole_a_m2": [1, 2]}, "2 values for 3 torquers"),
        ({"commands": [{"point": {"target": "moon"}}]}, r"commands\[1\]\.point\.target"),
        ({"commands": [{"point": {"target": {"latitude_deg": 99, "longitude_deg": 0}}}]}, "latitude_deg"),
        ({"commands": [{"point": {"target": "sun", "second_axis": "-z"}}]}, "lies along axis"),
        ({"plant.faults": [{"kind": "dead", "torquer": 1, "at_s": 0}]}, "torquer_dead"),
        ({"plant.faults": [{"kind": "torquer_dead", "torquer": 4, "at_s": 0}]}, "there is no torquer4"),
    ],
)
def test_a_mistake_is_named(changes, text):
    with pytest.raises(ConfigError, match=text):
        load_config("leo", changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"torquers.max_dipole_a_m2": 1},
        {"plant.residual_dipole_a_m2": [1, 0, 0]},
        {"commands": [{"point": {"target": "nadir"}}]},
    ],
)
def test_what_needs_an_orbit_says_so(changes):
    with pytest.raises(ConfigError, match=r"\[orbit\]"):
        load_config("cubesat", changes)


def test_a_file_that_is_no_orbit_is_not_quoted_and_a_huge_one_is_not_read(tmp_path):
    with pytest.raises(ConfigError, match="holds no elements") as error:
        load(tmp_path, b"a private note")
    assert "private" not in str(error.value)
    with pytest.raises(ConfigError, match="over the limit of 16 MiB"):
        load(tmp_path, np.zeros(17 << 20, np.uint8).tobytes())


def test_old_elements_are_warned_of():
    config = load_config("leo", {"orbit": {"tle": [FIRST, SECOND], "epoch_utc": "2026-06-01T12:00:00+02:00"}})
    found = describe_orbit(config, span_s=100)
    assert found["epoch_utc"] == "2026-06-01T10:00:00Z" and "used 73 days from it" in found["warnings"][0]
