"""The text of a file, in whichever encoding an editor saved it."""

import codecs
import re

GUESSED = "cp1252"  # for text that is no Unicode: what Windows saves in western Europe and the Americas

# A TOML string or comment, or else one of the spaces that web pages and word processors put in.
_TEXT_OR_ODD_SPACE = re.compile(
    r"""("{3}(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*)"""
    r"|([\u200b\u2060\ufeff])|[^\S\n\t ]",
    re.DOTALL,
)


def decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw[:2]:  # UTF-16 with no mark: the text starts with an ASCII character
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.removeprefix(codecs.BOM_UTF8).decode(GUESSED)


def is_guessed(raw: bytes) -> bool:
    """Whether `decode` had to guess a code page, and so may have garbled what is not ASCII."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in raw[:2]:
        return False
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return True
    return False


def with_plain_spaces(toml: str) -> str:
    """No-break and zero-width spaces between a file's keys and values are undone. Its strings stay as they are."""
    return _TEXT_OR_ODD_SPACE.sub(lambda found: found[1] or ("" if found[2] else " "), toml)
