"""From files to alarms, figures and the page, on a rotor whose figures and fault are known."""

import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

from fsw.ground.diagnose import diagnose, wheel
from hil_configs import InputError, load_config

INERTIA_KG_M2, VISCOUS_NM_S, PEAK_NM, BIAS_NM = 2e-3, 4e-5, 0.05, 0.02
STEP_S, ONSET_S = 0.01, 40.0
FOUND_WITHIN_S = 2.0
HEADER = "time_s,torque_nm,speed_rad_s"
SAMPLE = Path(__file__).parent.parent / "samples" / "diagnosis_v1.json"


def rotor(onset_s=math.inf, seed=0, duration_s=60):
    """Columns of time, torque and speed. From the onset, the motor adds a bias."""
    time_s = np.arange(round(duration_s / STEP_S)) * STEP_S
    torque_nm = PEAK_NM * (0.6 * np.cos(0.9 * time_s) + 0.4 * np.sign(np.cos(2.3 * time_s)))
    speeds = [100.0]
    for delivered_nm in (torque_nm + BIAS_NM * (time_s >= onset_s))[:-1]:
        speeds.append(speeds[-1] + STEP_S * (delivered_nm - VISCOUS_NM_S * speeds[-1]) / INERTIA_KG_M2)
    return np.column_stack(
        [time_s, torque_nm, speeds + np.random.default_rng(seed).normal(0, 0.05, len(speeds))]
    )


@pytest.fixture
def save(tmp_path):
    def save(name, rows, header=HEADER):
        np.savetxt(tmp_path / name, rows, "%.6f", ",", header=header, comments="")
        return tmp_path / name

    return save


def assert_found(result, device="wheel1", onset_s=ONSET_S):
    assert {alarm["device"] for alarm in result["alarms"]} == {device}
    assert onset_s <= result["alarms"][0]["at_s"] < onset_s + FOUND_WITHIN_S


def test_a_healthy_wheel_gives_its_figures_and_no_alarm(save, tmp_path):
    result = diagnose(save("today.csv", rotor()), healthy=[save("monday.csv", rotor(seed=1))])
    (found,) = result["wheels"]
    assert result["alarms"] == []
    assert found["judged_share"] > 0.9 and 0 < found["smallest_fault_share"] < BIAS_NM / PEAK_NM
    keys = tomllib.loads(result["toml"])["wheels"]
    assert keys["inertia_kg_m2"] == pytest.approx(INERTIA_KG_M2, rel=0.03)
    assert keys["max_torque_nm"] == PEAK_NM
    load_config("pyramid", {f"wheels.{key}": value for key, value in keys.items()})
    assert not list(tmp_path.glob("*.html"))


def test_an_alarm_counts_from_the_first_row_of_its_file(save):
    late = rotor(ONSET_S) + np.array([7000, 0, 0])
    result = diagnose(
        [save("a.csv", rotor()), save("b.csv", late)], healthy=save("monday.csv", rotor(seed=1))
    )
    assert_found(result)
    assert Path(result["alarms"][0]["file"]).name == "b.csv"


def test_files_may_differ_in_units_and_the_speed_in_sign(save):
    today = save("today.csv", rotor(ONSET_S) * [1000, 1000, -30 / math.pi], "t_ms,torque_mNm,speed_rpm")
    result = diagnose(today, healthy=[save("monday.csv", rotor(seed=1) * [1, 1, -1])], command_limit=120)
    assert_found(result)
    assert result["wheels"][0]["figures"]["sign"] == -1
    assert result["alarms"][0]["bias_nm"] == pytest.approx(BIAS_NM, rel=0.2)
    keys = tomllib.loads(result["toml"])["wheels"]
    assert (keys["max_torque_nm"], keys["inertia_kg_m2"]) == pytest.approx((0.12, INERTIA_KG_M2), rel=0.03)


def test_a_command_that_is_no_torque_keeps_its_unit(save):
    result = diagnose(
        save("a.csv", rotor(ONSET_S) * [1, 20, 1], "time_s,current_a,speed_rad_s"), healthy_until_s=30
    )
    assert_found(result)
    tables = tomllib.loads(result["toml"])
    assert list(tables) == ["wheel1"] and "# A per rad/s" in result["toml"]
    assert tables["wheel1"]["inertia"] == pytest.approx(20 * INERTIA_KG_M2, rel=0.03)


def test_with_nothing_named_healthy_the_start_is_and_that_is_said(save):
    result = diagnose(save("a.csv", rotor(ONSET_S)))
    assert_found(result)
    assert "the first 24 s" in result["notes"][0]


def test_a_wheel_that_is_never_driven_does_not_hide_the_others(save):
    rows = np.column_stack([rotor() * [1, 0, 0], rotor(ONSET_S)[:, 1:]])
    result = diagnose(save("a.csv", rows, "time_s,torque1,speed1,torque2,speed2"))
    assert_found(result, "wheel2")
    assert result["wheels"][0]["judged_share"] == 0 and "zero" in result["wheels"][0]["trouble"]


def test_what_is_commanded_in_a_gap_is_not_blamed_on_the_wheel(save):
    rows = np.delete(rotor(), slice(3500, 3700), axis=0)
    assert diagnose(save("a.csv", rows))["alarms"] == []


def test_a_long_recording_is_fitted_where_the_wheel_is_driven(save, monkeypatch):
    monkeypatch.setattr(wheel, "MOST_FITTED_ROWS", 3000)
    rest = save("rest.csv", rotor(duration_s=30) * [1, 0, 0])
    result = diagnose(save("a.csv", rotor()), healthy=[rest, rest, save("driven.csv", rotor(duration_s=30))])
    assert result["wheels"][0]["figures"]["inertia"] == pytest.approx(INERTIA_KG_M2, rel=0.03)


def test_a_config_gives_the_figures_that_it_states(save, write):
    path = save("a.csv", rotor() * [1, 1000, 1], "time_s,torque_mNm,speed_rad_s")
    (found,) = diagnose(path, config=write("[wheels]\ninertia_kg_m2 = 0.00201", "known.toml"))["wheels"]
    assert found["stated"] == ["inertia"] and found["figures"]["inertia"] == pytest.approx(2.01)
    with pytest.raises(InputError, match=r"known\.toml.*'inertia_kg_m2'"):
        diagnose(path, config=write("[wheels]\ninertia = 0.002", "known.toml"))


def test_mistakes_are_refused_with_their_cure(save, tmp_path):
    path = save("a.csv", rotor())
    three = save(
        "three.csv", rotor()[:, [0, 1, 2, 1, 2]], "time_s,torque_1,speed_rad_s_1,torque_3,speed_rad_s_3"
    )
    for message, files, options in [
        ("no such file", tmp_path / "b.csv", {}),
        ("no recording is given", [], {}),
        ("lasts 59.99 s, so nothing is left to test", path, {"healthy_until_s": 60}),
        ("--command-limit -1: give a number above zero", path, {"command_limit": -1}),
        ("wheel3 is in no healthy file", three, {"healthy": path}),
        ("give --speed-unit", path, {"healthy": save("bare.csv", rotor(), "time_s,torque,speed")}),
        (
            "in V and in N m cannot be compared",
            path,
            {"healthy": save("v.csv", rotor(), "t_s,voltage_v,rpm")},
        ),
        (r"rest\.csv: nothing can be learned", save("rest.csv", rotor() * [1, 0, 0]), {}),
        ("is the file being read", path, {"output": path, "overwrite": True}),
    ]:
        with pytest.raises(InputError, match=message):
            diagnose(files, **options)
    with pytest.raises(TypeError, match="speed_unit"):
        diagnose(path, speed_units="rpm")


def test_the_result_keeps_the_keys_of_its_first_version(save):
    result, sample = diagnose(save("a.csv", rotor(ONSET_S))), json.loads(SAMPLE.read_text("utf-8"))
    assert result.keys() >= sample.keys() and result["version"] == sample["version"]
    for key in ("wheels", "recordings"):
        assert result[key][0].keys() >= sample[key][0].keys()
    assert result["alarms"][0].keys() >= {"device", "at_s", "kind", "file"}


def test_the_command_prints_what_python_returns(fsw, save):
    today, monday = save("today.csv", rotor(ONSET_S)), save("monday.csv", rotor(seed=1))
    printed = fsw.json("diagnose", today, "--healthy", monday, "--command-limit", 0.12, "--no-page")
    assert printed == diagnose(today, healthy=[monday], command_limit=0.12)
    assert not list(fsw.folder.glob("*.html"))


def test_the_command_prints_a_config_and_never_overwrites_a_page(fsw, save, write):
    save("a.csv", rotor(ONSET_S), "time_s,torque_nm,speed_rad_s <img src=x>")
    theirs = write("theirs", "a-diagnosis.html")
    done = fsw("diagnose", "a.csv", "--speed", 3)
    assert (
        "# wheel1 at 40." in " ".join(done.stdout.split()) and "column 2 'torque_nm', in N m" in done.stdout
    )
    assert (
        "inertia"
        in diagnose(fsw.folder / "a.csv", speed=3, config=write(done.stdout, "b.toml"))["wheels"][0]["stated"]
    )
    assert "N m, named at" in done.stdout and "effectiveness" not in done.stdout
    assert "a-diagnosis-2.html" in done.stderr
    page = (fsw.folder / "a-diagnosis-2.html").read_text("utf-8")
    assert page.count('class="plot linked"') == 3
    assert "&lt;img src=x&gt;" in page and "<img src=x>" not in page
    assert "--overwrite" in fsw("diagnose", "a.csv", "-o", theirs, status=2).stderr
    assert theirs.read_text() == "theirs"


def test_our_own_log_of_a_faulty_flight(fsw, scenarios):
    fsw("run", scenarios / "dead_in_slew.toml", "--in-process", "--log", "flight.mcap")
    (fault,) = load_config(scenarios / "dead_in_slew.toml").faults
    result = diagnose(fsw.folder / "flight.mcap")
    assert_found(result, fault.device, fault.at_s)
    assert [found["device"] for found in result["wheels"]] == ["wheel1", "wheel2", "wheel3", "wheel4"]
    assert "inertia" in result["wheels"][0]["stated"]


def test_a_real_flywheel_is_quiet_until_a_bias_is_spliced_in(shared, save):
    (path,) = (shared / "recordings").glob("frc3512/*.csv")
    assert diagnose(path, command_limit=12)["alarms"] == []
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    rows[rows[:, 0] - rows[0, 0] >= 25, 1] -= 2.4
    assert_found(
        diagnose(save("spliced.csv", rows, "time_s,voltage_v,speed_rad_s"), command_limit=12), onset_s=25
    )
