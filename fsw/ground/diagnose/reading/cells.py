"""Numbers in cells: with a unit, a decimal comma, marks between thousands, or an unusual minus."""

import re
import unicodedata
from collections.abc import Iterable

from fsw.ground.diagnose.reading.stamps import is_stamp

Cell = str | float

_NUMBER = re.compile(
    r"""(?P<bracket>\()? (?P<sign>[+-]?)
    (?P<digits> \d{1,3}(?:[.,'\ ]\d{3})+(?:[.,]\d+)? | \d+(?:\.\d*|,\d+)? | [.,]\d+ )
    (?P<exponent>[eE][+-]?\d+)? (?(bracket)\)) (?P<minus>-?)
    \s* (?P<unit> (?:[^\W\d_]|[°%]) (?:[^\W\d_]|[°%/·*^\ .-]){0,10} \d? )?""",
    re.VERBOSE,
)
_DIGITS_WITH = {
    ".": re.compile(r"(?:[1-9]\d{0,2}(?:[,' ]\d{3})+|\d*)(?:\.\d*)?"),
    ",": re.compile(r"(?:[1-9]\d{0,2}(?:[.' ]\d{3})+|\d*)(?:,\d*)?"),
}
_MISSING = re.compile(r"|[+-]?(?:nan|inf|infinity|∞)|n/?a|null|none|-+|\?|#[\w/]+[!?]?", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans("−–—’", "---'")


def plain(text: str) -> str:
    """Without full-width digits, no-break spaces and typographic dashes."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    return text.strip()


def is_missing(cell: Cell) -> bool:
    """Empty, or one of the ways to write that there is no value."""
    return _MISSING.fullmatch(plain(cell)) is not None if isinstance(cell, str) else cell != cell


def is_value(cell: Cell) -> bool:
    """A number or a time stamp, as opposed to a name or a remark."""
    if not isinstance(cell, str):
        return True
    text = plain(cell)
    return _NUMBER.fullmatch(text) is not None or is_stamp(text)


def number_in(text: str, decimal: str) -> tuple[float, str] | None:
    """The value and its unit (or ""), if the text is a number with this decimal mark."""
    match = _NUMBER.fullmatch(plain(text))
    if not match or not _DIGITS_WITH[decimal].fullmatch(match["digits"]):
        return None
    digits = re.sub(rf"[^\d{decimal}]", "", match["digits"]).replace(",", ".")
    value = float(digits + (match["exponent"] or ""))
    is_negative = match["sign"] == "-" or match["bracket"] or match["minus"]
    return -value if is_negative else value, match["unit"] or ""


def unit_in(cell: Cell) -> str:
    match = _NUMBER.fullmatch(plain(cell)) if isinstance(cell, str) else None
    return (match["unit"] or "") if match else ""


def decimal_mark_shown(cells: Iterable[Cell]) -> str | None:
    """The mark that more of the cells need. "0,5" needs a comma; "1,234" and "7" could have either."""
    needed = dict.fromkeys(_DIGITS_WITH, 0)
    for cell in cells:
        if isinstance(cell, str) and (match := _NUMBER.fullmatch(plain(cell))):
            fitting = [mark for mark, form in _DIGITS_WITH.items() if form.fullmatch(match["digits"])]
            if len(fitting) == 1:
                needed[fitting[0]] += 1
    return max(needed, key=needed.__getitem__) if any(needed.values()) else None
