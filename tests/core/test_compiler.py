"""Our kernels take a shorter way through Numba than a user's. Both must give the same numbers."""

import math
import os
import threading
from typing import Annotated

import numpy as np
import pytest

from drivers.kernel import bind, kernel
from drivers.runtime.compiler import schedule
from drivers.runtime.compiler.uses import copy_function
from drivers.runtime.record import Floats, Matrix, PerWheelInt, Record, Vector
from drivers.runtime.relay import Relay, can_relay
from fsw import vectors

ODD_VALUES = (0.0, -0.0, 1.5, -2.25, math.inf, math.nan)


class Sheet(Record):
    vector: Vector
    matrix: Matrix
    counts: PerWheelInt
    out: Annotated[Floats, "f8", (16,)]


def _arithmetic(sheet: Sheet, a: float, b: float, n: int) -> None:
    out = sheet.out
    out[0], out[1], out[2], out[3] = min(a, b), max(a, b), max(n, a, b), min(n, 2, 1)
    out[4], out[5], out[6], out[7] = a**2, a**3, n**2, a / b
    out[8], out[9], out[10], out[11] = n // 2, n % 3, a % b, n / 2
    kept = 0
    if a > b or not n:
        kept = 0.5
    sheet.counts[0] = 2.7 * n
    sheet.counts[1] |= a < b
    out[12] = kept + (n in (1, 3))


def _indexing(sheet: Sheet, a: float, b: float, n: int) -> None:
    out, row = sheet.out, sheet.matrix[n]
    out[0], out[1], out[2], out[3] = sheet.vector[-1], sheet.vector[n], sheet.matrix[n, -2], row[n]
    sheet.matrix[-1, n], row[0] = a, b
    out[4], out[5] = sheet.matrix[:, 1][n], sheet.vector[1:][-1]
    for i in range(n):
        out[6] += i + 1
    for i in range(5, n, -2):
        out[7] = 10 * out[7] + i
    for i in range(n, 9, 4):
        if i == 1:
            continue
        out[8] = 10 * out[8] + i
        for k in range(n, i):
            out[9] += k
            if k > 3:
                break
    x, y, z = vectors.cross(sheet.vector, (a, b, 1.0))
    out[10], out[11], out[12] = x, y, z + vectors.dot(row, sheet.vector)


WHOLE, REAL = (4, -7, 9), (0.5, -1.5, math.inf)


def _tables_and_variables(sheet: Sheet, a: float, b: float, n: int) -> None:
    out, made = sheet.out, (a, b, 3.0)
    out[0], out[1], out[2], out[3] = WHOLE[n], REAL[n], made[n], (n, 5, 2 * n)[n]
    out[4], out[5] = vectors.dot(sheet.matrix[-1], REAL), len(sheet.matrix[n])
    for i in range(n, 3):  # it may start from the end
        out[6] = 10 * out[6] + sheet.vector[i] + WHOLE[i]
        for k in range(i, 3):
            out[7] += sheet.matrix[k, i]
    steps = 0
    while steps < n:
        steps, a, b = steps + 1, b, a
        last = a
    if n > 0:
        out[8] = last
    out[9], out[10] = steps, a


def as_ours(function):
    copy = copy_function(function)
    copy.__module__, copy.__qualname__ = vectors.__name__, f"ours{function.__name__}"
    copy.__annotations__ = function.__annotations__
    return kernel(copy)


@pytest.mark.parametrize("function", [_arithmetic, _indexing, _tables_and_variables])
def test_the_short_compiler_agrees_with_numbas_own_bit_for_bit(function):
    ours, theirs = as_ours(function), kernel(function)
    assert ours.is_ours and not theirs.is_ours
    sheets = [Sheet(vector=(1, 2, 3), matrix=np.arange(9).reshape(3, 3)) for _ in range(2)]
    calls = bind(ours, sheets[0]), bind(theirs, sheets[1])
    for a in ODD_VALUES:
        for b in ODD_VALUES:
            for n in range(-3, 3):
                for sheet, call in zip(sheets, calls, strict=True):
                    sheet.out[:] = 0
                    call(a, b, n)
                assert repr(sheets[0]) == repr(sheets[1]), (a, b, n)
    assert sheets[0].out[7] != 0


def test_an_exception_in_a_callee_reaches_python():
    @as_ours
    def refuse(value):
        if value < 0:
            raise ValueError("negative")
        return value

    caller = as_ours(lambda value: refuse(value) + 1)
    assert caller(1) == 2
    with pytest.raises(ValueError, match="negative"):
        caller(-1)


def test_a_bound_kernel_refuses_the_wrong_arguments():
    call = bind(as_ours(_arithmetic), Sheet())
    for arguments in ((1.0, 2.0), (1.0, 2.0, 3, 4), (None, 2.0, 3)):
        with pytest.raises(TypeError):
            call(*arguments)


def test_a_relay_calls_in_order_until_one_has_news_or_raises():
    @as_ours
    def shift(sheet: Sheet) -> None:
        sheet.out[0] = 10 * sheet.out[0] + 1

    @as_ours
    def judge(sheet: Sheet, limits: Sheet) -> bool:
        sheet.out[0] = 10 * sheet.out[0] + 2
        if limits.out[0] < 0:
            raise ValueError("negative")
        return sheet.out[0] > limits.out[0]

    sheet, limits = Sheet(), Sheet(out=100)
    relay = Relay([bind(shift, sheet), bind(judge, sheet, limits), bind(shift, sheet)])
    assert not relay.run() and sheet.out[0] == 121
    assert relay.run() and relay.stopped_at == 1 and sheet.out[0] == 12112
    limits.out[0] = -1
    with pytest.raises(ValueError, match="negative"):
        relay.run()
    assert sheet.out[0] == 1211212
    assert can_relay(bind(shift, sheet)) and not can_relay(bind(as_ours(_arithmetic), sheet))


PARTS = """
from drivers.kernel import kernel
from drivers.record import Record
class Total(Record):
    value: float
@kernel
def one(total: Total): total.value += 1
@kernel
def largest(total: Total): one(total); one(total)
@kernel
def ten(total: Total): total.value += 10
@kernel
def times(total: Total, factor: float): total.value *= factor
for each in (one, largest, ten, times): each.is_ours = True
"""


@pytest.fixture
def parts(tmp_path, monkeypatch):
    """Kernels that have never been compiled, and that a helper's process can import."""
    name = f"parts_{os.urandom(4).hex()}"
    (tmp_path / f"{name}.py").write_text(PARTS)
    monkeypatch.syspath_prepend(tmp_path)
    return __import__(name)


def test_kernels_bound_together_are_shared_with_a_helper_and_counted(parts, monkeypatch):
    monkeypatch.setattr(schedule, "PARTS_PER_HELPER", 1)
    monkeypatch.setattr(
        schedule, "_taken", lambda queue, taken=schedule._taken: taken(queue) if is_helper() else ()
    )
    total, shown = parts.Total(), []
    with schedule.attended(lambda *counts: shown.append(counts), cores=2), schedule.together():
        calls = [bind(each, total) for each in (parts.largest, parts.ten, parts.times)]
        assert not parts.ten.is_compiled()
    calls[0](), calls[1](), calls[2](3.0)
    assert total.value == 36 and shown[-1] == (4, 4)
    hits = [len(each.dispatcher.stats.cache_hits) for each in (parts.largest, parts.ten, parts.times)]
    assert hits == [0, 1, 1]


def is_helper():
    return threading.current_thread() is not threading.main_thread()


def test_a_kernel_can_be_called_before_its_turn_and_shows_nothing_once_compiled(parts):
    total, shown = parts.Total(), []
    with schedule.together():
        bind(parts.ten, total)()
    with schedule.attended(lambda *counts: shown.append(counts), cores=2), schedule.together():
        bind(parts.ten, total)()
    assert total.value == 20 and not shown
