"""A text file's lines, a block at a time, whatever its encoding and line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from hil_configs.errors import InputError

BLOCK_CHARACTERS = 1 << 20  # also the longest line
HEAD_BYTES = 1 << 16  # looked at to find the encoding
MOST_LINES_IN_A_CELL = 10  # a quote that stays open for longer is a stray one
MOST_CONTROL_SHARE = 0.05  # of the bytes of text; one in nine random bytes is a control code
LEGACY_ENCODING = "cp1252"  # numbers read the same in every code page; only names can come out wrong

_MARKS = {  # UTF-32 first, since its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_INVISIBLE = re.compile("\x1b\\[[0-9;?]*[A-Za-z]|[\0\ufeff\x1a]")  # colour codes, padding, marks


def find_encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:  # every other byte of ASCII in UTF-16 is zero
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x01-\x08\x0e-\x1a\x1c-\x1f]", head)) > MOST_CONTROL_SHARE * len(head):
        raise InputError(
            f"{path}: is not text, a workbook, a MATLAB file or a gyrostat log; export it as CSV"
        )
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    damaged = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - damaged
    return "utf-8" if sound >= damaged else LEGACY_ENCODING


def line_blocks(path: Path, encoding: str) -> Iterator[tuple[str, float]]:
    """Whole lines, joined by newlines, and the share of the file that has been read."""
    size = path.stat().st_size
    with path.open("rb") as binary, io.TextIOWrapper(binary, encoding, errors="replace") as file:
        try:
            while text := file.read(BLOCK_CHARACTERS):
                rest = file.readline(BLOCK_CHARACTERS)
                if len(rest) == BLOCK_CHARACTERS and rest.strip("\0"):
                    raise InputError(
                        f"{path}: has a line of over {BLOCK_CHARACTERS:,} characters; give one row for each moment"
                    )
                text += rest
                for _ in range(MOST_LINES_IN_A_CELL):
                    if text.count('"') % 2 == 0:
                        break
                    text += file.readline(BLOCK_CHARACTERS)
                if any(sign in text for sign in "\x1b\0\ufeff\x1a"):
                    text = _INVISIBLE.sub("", text)
                yield text.removesuffix("\n"), min(binary.tell() / size, 1.0)
        except UnicodeError:
            raise InputError(f"{path}: is not in the encoding {encoding}; check --encoding") from None
