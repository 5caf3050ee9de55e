import os
import subprocess
import sys
from pathlib import Path
from typing import Annotated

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


def test_the_cache_sees_edits_to_callees_and_constants_in_other_files(tmp_path):
    (tmp_path / "middle.py").write_text(MIDDLE)
    (tmp_path / "caller.py").write_text(CALLER)

    def answer(**values):
        (tmp_path / "callee.py").write_text(CALLEE.format(**values))
        script = "from caller import answer; print(answer(1), len(answer.dispatcher.stats.cache_hits))"
        environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parent.parent.parent)}
        done = subprocess.run(
            [sys.executable, "-B", "-c", script], cwd=tmp_path, env=environment, capture_output=True
        )
        return tuple(map(int, done.stdout.split()))

    assert answer(gain=2, offset=0) == (4, 0)
    assert answer(gain=2, offset=0) == (4, 1)
    assert answer(gain=3, offset=0) == (9, 0)
    assert answer(gain=3, offset=1) == (10, 0)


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
