import os
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import pytest

from drivers.kernel import bind, kernel
from drivers.runtime.record import WHEELS, Record, Vector

CALLEE = (
    "from drivers.kernel import kernel\nOFFSET = {offset}\n@kernel\ndef gain(x):\n    return {gain} * x\n"
)
MIDDLE = (
    "from drivers.kernel import kernel\nfrom callee import gain\n@kernel\ndef twice(x): return gain(gain(x))"
)
CALLER = """
from callee import OFFSET
from drivers.kernel import kernel
from middle import twice
@kernel
def answer(x):
    return twice(x) + OFFSET
"""


def python(folder, script, **variables):
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parent.parent.parent), **variables}
    command = [sys.executable, "-B", "-c", script]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_cache_sees_edits_to_callees_and_constants_in_other_files(tmp_path):
    (tmp_path / "middle.py").write_text(MIDDLE)
    (tmp_path / "caller.py").write_text(CALLER)

    def answer(**values):
        (tmp_path / "callee.py").write_text(CALLEE.format(**values))
        script = "from caller import answer; print(answer(1), len(answer.dispatcher.stats.cache_hits))"
        done = python(tmp_path, script)
        return tuple(map(int, done.stdout.split()))

    assert answer(gain=2, offset=0) == (4, 0)
    assert answer(gain=2, offset=0) == (4, 1)
    assert answer(gain=3, offset=0) == (9, 0)
    assert answer(gain=3, offset=1) == (10, 0)


@pytest.mark.parametrize(
    ("imports", "use", "helper"),
    [
        ("import helper", "helper.KP", "KP = {}"),
        ("from helper import gain", "gain", "gain = {}"),
        ("from helper import GAINS", "GAINS[1]", "import numpy\nGAINS = numpy.array([0, {}])"),
        (
            "import helper",
            "helper.gain()",
            "from drivers.kernel import kernel\n@kernel\ndef gain(): return {}",
        ),
    ],
    ids=["in a module", "lower case", "an array", "a kernel in a module"],
)
def test_the_cache_sees_every_kind_of_constant(tmp_path, imports, use, helper):
    (tmp_path / "caller.py").write_text(
        f"{imports}\nfrom drivers.kernel import kernel\n@kernel\ndef answer(): return {use}"
    )
    for value in (2, 3):
        (tmp_path / "helper.py").write_text(helper.format(value))
        assert python(tmp_path, "from caller import answer; print(answer())").stdout.split() == [str(value)]


def test_with_nowhere_to_cache_it_compiles_and_says_so(tmp_path):
    """A file in the place of each folder stops even root from writing there."""
    (tmp_path / "caller.py").write_text("from drivers.kernel import kernel\n@kernel\ndef answer(): return 7")
    (tmp_path / "__pycache__").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(tmp_path / "__pycache__"))
    done = python(tmp_path, "from caller import answer; print(answer())", NUMBA_CACHE_DIR="", **nowhere)
    assert done.stdout.split() == ["7"] and "NUMBA_CACHE_DIR" in done.stderr


def test_without_the_compiler_a_flight_is_the_same(tmp_path):
    script = (
        "from fsw.ground.session import fly; from hil_configs import load_config; "
        "from fsw.ground.log.reader import load_log; "
        "summary = fly(load_config('cubesat', {'loop.duration_s': 5}), in_process=True, log=True); "
        "rate_rad_s = load_log(summary['log'])['truth']['rate_rad_s'][-1, 0]; "
        "print(summary['outcome'], summary['alarms'][0]['kind'], rate_rad_s)"
    )
    plain, compiled = (python(tmp_path, script, NUMBA_DISABLE_JIT=off).stdout.split() for off in "10")
    assert plain[:2] == compiled[:2] == ["ok", "dead"]
    assert float(plain[2]) == pytest.approx(float(compiled[2]), rel=1e-3)


class Rotor(Record):
    speed_rad_s: float
    axis: Vector


class Rotors(Record):
    spare: Rotor
    each: Annotated[list[Rotor], Rotor, (WHEELS,)]


@kernel
def _spin(rotor: Rotor, speed_rad_s: float) -> None:
    rotor.speed_rad_s += speed_rad_s
    rotor.axis[2] = speed_rad_s


@kernel
def _spin_some(rotors: Rotors) -> None:
    _spin(rotors.spare, 5.0)
    _spin(rotors.each[2], 7.0)


def test_the_parts_of_a_record_are_shared_with_kernels():
    rotors = Rotors(3)
    rotors.each[2].speed_rad_s = 1
    bind(_spin_some, rotors)()
    assert [rotor.speed_rad_s for rotor in (*rotors.each, rotors.spare)] == [0, 0, 8, 5]
    assert rotors.each[2].axis.tolist() == [0, 0, 7]


def test_a_record_of_another_class_is_refused_though_its_fields_are_the_same():
    class Flywheel(Record):
        speed_rad_s: float
        axis: Vector

    with pytest.raises(TypeError, match="rotor is a Rotor, but was given a Flywheel"):
        bind(_spin, Flywheel())
