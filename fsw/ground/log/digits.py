"""Numbers as JSON text, byte for byte as msgspec writes them, but with no Python object for each.

A float gets the fewest digits that read back exactly, by R. Giulietti's Schubfach method. Text is written a word of
eight characters at a time, first character lowest. `text[at]` is the word that starts at byte `at`, so a store spills
over what follows it: each function returns where its text ends, and what lies beyond is rubbish.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, type_callable

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Integers

LONGEST_BYTES = 24  # of a number
SPILL_BYTES = 32  # how far beyond its end a number may write

DIGITS = 17  # that tell any two floats apart
FRACTION_BITS, NOT_FINITE, EXPONENT_BIAS = 52, 0x7FF, 1075  # of IEEE 754, with a whole significand
FRACTION_MASK = (1 << FRACTION_BITS) - 1
LEAST_POWER, MOST_POWER = -292, 324  # of ten, by which a float is ever scaled
HALF_BITS = 63  # of a power of ten, which is held in two halves
PLAIN_FROM, PLAIN_TO = -4, 16  # places of the decimal point that are written without an exponent


def _word(text: str) -> int:
    return int.from_bytes(text.encode(), "little")


NULL, NOUGHT, MINUS, POINT, EXPONENT = map(_word, ("null", "0.0", "-", ".", "e"))
ZERO, ZEROS, LEADING_ZEROS = map(_word, ("0", "00000000", "0.000000"))


def _power_of_ten(power: int) -> tuple[int, int]:
    """Its leading bits, rounded up."""
    wide = (10 ** max(power, 0) << 2048) // 10 ** max(-power, 0)
    return divmod((wide >> (wide.bit_length() - 2 * HALF_BITS)) + 1, 1 << HALF_BITS)


POWERS_OF_TEN = np.array([_power_of_ten(power) for power in range(LEAST_POWER, MOST_POWER + 1)], np.int64)


def _wide_product(high: int, low: int, factor: int) -> tuple[int, int]:
    """The whole part of `factor` times a fraction in two halves, and the first half of what is left."""
    return divmod(int(high) * int(factor) + (int(low) * int(factor) >> HALF_BITS), 1 << HALF_BITS)


@type_callable(_wide_product)
def _type_wide_product(_context: Any) -> Any:
    return lambda high, low, factor: types.UniTuple(types.int64, 2)


@lower_builtin(_wide_product, types.int64, types.int64, types.int64)
def _compile_wide_product(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The same in machine code: Numba has no integers of 128 bits."""
    wide = ir.IntType(128)
    high, low, factor = (builder.zext(each, wide) for each in arguments)
    product = builder.add(builder.mul(high, factor), builder.lshr(builder.mul(low, factor), wide(HALF_BITS)))
    parts = builder.lshr(product, wide(HALF_BITS)), builder.and_(product, wide((1 << HALF_BITS) - 1))
    return context.make_tuple(
        builder, signature.return_type, [builder.trunc(each, ir.IntType(64)) for each in parts]
    )


@kernel
def _scaled(value: int, power: int) -> int:
    """Made odd if it is inexact, so that it compares with any even number as the exact product would."""
    row = power - LEAST_POWER
    whole, rest = _wide_product(POWERS_OF_TEN[row, 0], POWERS_OF_TEN[row, 1], value)
    return whole | (rest != 0)


@kernel
def _shortest(fraction: int, biased: int) -> tuple[int, int]:
    """The whole number with the most trailing zeros, and its power of ten, that rounds to this positive float."""
    significand = fraction | (1 << FRACTION_BITS) if biased else fraction
    twos = max(biased, 1) - EXPONENT_BIAS
    lopsided = fraction == 0 and biased > 1  # the float below a power of two is nearer than the one above
    tens = (twos * 1262611 - 524031 * lopsided) >> 22  # ⌊log₁₀⌋ of the width of what rounds to it
    shift = twos + (-tens * 1741647 >> 19) + 1  # with ⌊log₂ 10^-tens⌋

    # In quarters of 10^tens. An odd significand loses its ties.
    value = _scaled(4 * significand << shift, -tens)
    lowest = _scaled(4 * significand - 2 + lopsided << shift, -tens) + (significand & 1)
    highest = _scaled(4 * significand + 2 << shift, -tens) - (significand & 1)

    # That range is under ten units wide, so it holds at most one multiple of ten.
    rounder = (highest >> 2) // 10 * 10
    below = value >> 2
    nearer_above = (value & 3) + (below & 1) > 2
    nearest = below + ((4 * below < lowest) | (nearer_above & (4 * below + 4 <= highest)))
    return rounder if 4 * rounder >= lowest else nearest, tens


@kernel
def _eight_digits(value: int) -> int:
    """One in each byte. The word is split in halves three times, and a product and a shift divides all at once."""
    high = value * 109951163 >> 40  # by 10,000
    fours = high | (value - 10000 * high) << 32
    high = fours * 5243 >> 19 & 0x7F0000007F  # by 100
    pairs = high | (fours - 100 * high) << 16
    high = pairs * 103 >> 10 & 0x0F000F000F000F  # by 10
    return high | (pairs - 10 * high) << 8


@kernel
def _count_to_last(digits: int) -> int:
    """How many of eight digits are left without their trailing zeros."""
    count = 0
    for place in range(8):
        count += digits >> 8 * place != 0
    return count


@kernel
def _write_digits(text: Integers, at: int, value: int) -> int:
    """All 17. Returns how many are left without their trailing zeros."""
    leading = value // 10**8
    first = leading // 10**8
    middle, last = _eight_digits(leading - first * 10**8), _eight_digits(value - leading * 10**8)
    text[at] = ZERO + first
    text[at + 1] = ZEROS + middle
    text[at + 9] = ZEROS + last
    return 9 + _count_to_last(last) if last else 1 + _count_to_last(middle)


@kernel
def _insert_point(text: Integers, at: int) -> None:
    moved = text[at], text[at + 8]
    text[at] = POINT
    text[at + 1], text[at + 9] = moved


@kernel
def write_integer(text: Integers, at: int, value: int) -> int:
    if 0 <= value < 10:
        text[at] = ZERO + value
        return at + 1
    text[at] = MINUS
    at += value < 0
    # Counted below zero, where there is room for one more.
    negative, unit = value if value < 0 else -value, 1
    while unit < 10**18 and negative <= -10 * unit:
        unit *= 10
    while unit:
        digit = (negative + unit) // -unit + 1
        text[at] = ZERO + digit
        at, negative, unit = at + 1, negative + digit * unit, unit // 10
    return at


@kernel
def write_float(text: Integers, at: int, bits: int) -> int:
    """The float that has these bits; null if it is not finite."""
    fraction, biased = bits & FRACTION_MASK, bits >> FRACTION_BITS & NOT_FINITE
    if biased == NOT_FINITE:
        text[at] = NULL
        return at + 4
    text[at] = MINUS
    at += bits < 0
    if not (fraction | biased):
        text[at] = NOUGHT
        return at + 3

    value, tens = _shortest(fraction, biased)
    while value < 10**15:  # only the very smallest have under 16 digits
        value, tens = 10 * value, tens - 1
    is_short = value < 10**16
    value, point = value * (1 + 9 * is_short), tens + DIGITS - is_short

    if PLAIN_FROM <= point <= 0:
        text[at] = LEADING_ZEROS
        at += 2 - point
        return at + _write_digits(text, at, value)
    count = _write_digits(text, at, value)
    if 0 < point <= PLAIN_TO:
        _insert_point(text, at + point)
        return at + max(count, point + 1) + 1
    _insert_point(text, at + 1)
    at += count + (count > 1)
    text[at] = EXPONENT
    return write_integer(text, at + 1, point - 1)
