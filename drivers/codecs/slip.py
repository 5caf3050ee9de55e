"""SLIP: frames between delimiters, in which the delimiter is escaped. NSP and our own sketch use it."""

import re

from drivers.codecs.framing import NEED_MORE, Decoder, Frame, Parsed

END, ESCAPE = b"\xc0", b"\xdb"
ESCAPED_END, ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
_BAD_ESCAPE = re.compile(b"\xdb(?![\xdc\xdd])")


def wrap(body: bytes) -> bytes:
    """The leading delimiter ends any noise that came before."""
    return END + body.replace(ESCAPE, ESCAPED_ESCAPE).replace(END, ESCAPED_END) + END


class SlipDecoder(Decoder):
    """Subclasses define `parse_body`."""

    def parse_body(self, body: bytes) -> Frame | None:
        """What an unescaped frame holds, or None if it is damaged."""
        raise NotImplementedError

    def parse(self, data: bytes, start: int) -> Parsed:
        end = data.find(END, start, start + self.max_frame_bytes)
        if end < 0:
            return NEED_MORE
        size, escaped = end + 1 - start, data[start:end]
        if not escaped:
            return size, {}
        if _BAD_ESCAPE.search(escaped):
            return size, None
        return size, self.parse_body(escaped.replace(ESCAPED_END, END).replace(ESCAPED_ESCAPE, ESCAPE))
