import codecs

import numpy as np
import pytest

from hil_configs import ConfigError, load_config, make_config, shipped_configs
from hil_configs.loader import MAX_EXTENDS_DEPTH, MAX_FILE_BYTES

TEXT = shipped_configs()["pyramid"].read_text(encoding="utf-8")


@pytest.fixture
def write(tmp_path):
    def write(text, name="mine.toml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace('"stuck"', '"Stuck"').replace('"pyramid"', '"PYRAMID"').encode(),
        (TEXT + '[controller]\nkind = "Tracking"\n').encode(),
    ],
    ids=["bom", "utf16", "utf16be", "utf16-unmarked", "cp1252", "crlf", "cr", "case", "kind-case"],
)
def test_however_it_was_saved_it_is_the_same_config(write, raw):
    assert load_config(write(raw, "pyramid.toml")) == load_config("pyramid")


@pytest.mark.parametrize("name", shipped_configs())
def test_a_shipped_config_is_described_and_survives_the_trip_through_a_log(name):
    config = load_config(name)
    assert config.description
    assert make_config(config) == config


def test_extends_merges_tables_and_replaces_lists(write):
    write('extends = "pyramid"\n[loop]\nrate_hz = 50\n', "base/parent.toml")
    config = load_config(write('extends = "base/parent.toml"\ncommands = []\n[loop]\nduration_s = 7\n'))
    assert (config.name, config.loop.rate_hz, config.loop.duration_s) == ("mine", 50, 7)
    assert (config.commands, config.plant.faults[0].kind) == ([], "stuck")


def test_a_file_may_extend_the_shipped_file_of_its_own_name(write):
    assert load_config(write('extends = "pyramid"\nloop.rate_hz = 5', "pyramid.toml")).loop.rate_hz == 5


def test_axes_replace_an_inherited_layout(write):
    text = 'extends = "cubesat"\nwheels.axes = [[2, 0, 0], "y", "z", [0, 3, 4]]'
    assert load_config(write(text)).wheels.spin_axes.tolist() == [
        [1, 0, 0],
        [0, 1, 0],
        [0, 0, 1],
        [0, 0.6, 0.8],
    ]


def test_the_pyramid_has_the_stated_azimuths_and_elevation():
    axes = load_config("pyramid").wheels.spin_axes
    assert np.degrees(np.arctan2(axes[:, 1], axes[:, 0])) % 360 == pytest.approx([45, 135, 225, 315])
    assert np.degrees(np.arcsin(axes[:, 2])) == pytest.approx([35.26] * 4)


def test_set_takes_toml_bare_words_and_list_entries():
    config = load_config("pyramid", ["loop.rate_hz = 200", "fdd.kind=None", "plant.faults.1.wheel=3"])
    assert (config.loop.rate_hz, config.fdd.kind, config.plant.faults[0].wheel) == (200, "none", 3)


def test_flight_code_is_handed_no_truth():
    flight = load_config("pyramid").flight()
    assert not any(hasattr(flight, table) for table in ("plant", "rig", "faults", "expect", "campaign"))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("loop.rate=3", "loop: unknown key 'rate'; the nearest known key is 'rate_hz'"),
        ("wheel.layout=x", "nearest known key is 'wheels'"),
        ("loop.rate_hz=1e9", "loop.rate_hz: input should be less than or equal to 10000"),
        ("loop.rate_hz=0", "loop.rate_hz"),
        ("loop.rate_hz=true", "loop.rate_hz: expected a number"),
        ("loop.duration_s=inf", "loop.duration_s: input should be a finite number"),
        ("plant.disturbance_nm=[0, nan, 0]", r"plant.disturbance_nm\[2\]: input should be a finite"),
        ("spacecraft.inertia_kg_m2=[[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]", "not symmetric"),
        ("spacecraft.inertia_kg_m2=[[1, 2, 0], [2, 1, 0], [0, 0, 1]]", "not positive definite"),
        ("wheels.inertia_kg_m2=100", "must include the locked wheels"),
        ("wheels.elevation_deg=0", "span 2 of the 3 controlled axes"),
        ("wheels.standby=[1, 2]", "span 2 of the 3 controlled axes"),
        ("wheels.count=17", "wheels.count"),
        ("wheels.axes=[[0, 0, 0]]", r"wheels.axes\[1\]: has no direction"),
        ("wheels.max_torque_nm=[1, 2]", "wheels.max_torque_nm: 2 values for 4 wheels"),
        ("wheels.max_torque_nm=[1, 2, -3, 4]", r"wheels.max_torque_nm\[3\]: input should be greater than 0"),
        ("plant.motor_lag_s=[1, 1]", "plant.motor_lag_s: 2 values for 4 wheels"),
        ("plant.faults.1.wheel=5", r"plant.faults\[1\]: there is no wheel 5"),
        ("plant.faults.1.wheel=0", r"plant.faults\[1\].wheel"),
        ("plant.faults.1.kind=dead", "takes no torque_nm"),
        ("plant.faults.1.until_s=1", "until_s must be later"),
        ("plant.faults.2.wheel=1", "the list has 1 entries"),
        ("commands.1.detumble=true", "exactly one of"),
        ("commands=[{wheel_torque_nm=[1]}]", "one value for each of the 4 wheels"),
        ('expect.alarms=["wheel9"]', "there is no wheel9"),
        (
            "commands.1.point.rate_deg_s=[1e300, 0, 0]",
            r"rate_deg_s\[1\]: input should be less than or equal to 360",
        ),
        ("version=2", "upgrade gyrostat"),
        ("loop", "write KEY=VALUE"),
    ],
)
def test_bad_input_names_the_key_and_the_cure(override, message):
    with pytest.raises(ConfigError, match=message):
        load_config("pyramid", [override])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "mine.toml: spacecraft: is required"),
        ("[loop\n", r"mine.toml: is not valid TOML.*line 1"),
        ("x = " + "[" * 5000, "nested too deeply"),
        ("#" * (MAX_FILE_BYTES + 1), "over the limit of 1 MiB"),
        (b"\x81\x8d\x90", "save it as UTF-8"),
        ('extends = "piramid"', "the nearest is 'pyramid'"),
        ('extends = "mine.toml"', "goes round in a circle"),
        ("extends = [1]", "extends takes one name"),
    ],
    ids=["empty", "syntax", "nested", "large", "binary", "missing", "cycle", "list"],
)
def test_a_bad_file_is_refused_by_name(write, text, message):
    with pytest.raises(ConfigError, match=message):
        load_config(write(text))


def test_extends_has_a_depth_limit(write):
    paths = [write('extends = "pyramid"', "1.toml")]
    paths += [write(f'extends = "{k}.toml"', f"{k + 1}.toml") for k in range(1, MAX_EXTENDS_DEPTH + 1)]
    assert load_config(paths[-2]).wheels.wheel_count == 4
    with pytest.raises(ConfigError, match="deep"):
        load_config(paths[-1])


def test_a_config_pasted_from_a_web_page_is_read_and_its_text_is_kept(tmp_path):
    pasted = 'extends\u00a0=\u00a0"pyramid"\ndescription\u202f= "3\u00a0U # \\" one"\n'
    pasted += "\u200b[loop]\n\u00a0 rate_hz = 50\u00a0# it's"
    (tmp_path / "pasted.toml").write_text(pasted, encoding="utf-8")
    config = load_config(tmp_path / "pasted.toml")
    assert (config.description, config.loop.rate_hz) == ('3\u00a0U # " one', 50)


def test_text_in_a_guessed_code_page_is_warned_of_unless_it_is_only_a_comment(tmp_path, recwarn):
    path = tmp_path / "old.toml"
    path.write_bytes('extends = "pyramid"  # спутник'.encode("cp1251"))
    load_config(path)
    assert not recwarn
    path.write_bytes('extends = "pyramid"\ndescription = "спутник"'.encode("cp1251"))
    with pytest.warns(UserWarning, match=r"old\.toml: is not UTF-8"):
        load_config(path)
