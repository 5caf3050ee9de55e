"""Console lines that name each value, as in "[12.30] torque=0.02 speed: 310 rpm", or one JSON object a line."""

import re
from collections import Counter
from collections.abc import Sequence

from fsw.ground.diagnose.reading.cells import is_value
from fsw.ground.diagnose.reading.header import FEWEST_VALUES
from fsw.ground.diagnose.reading.table import Row

RAREST_FORM_SHARE = 0.05  # of the commonest form's lines; a rarer one is a cut line or a remark
LEADING_STAMP = "line stamp"  # the title of the column for a time that stands first, without a name
LEADING_WORDS = "line start"  # and of that for the words there, which may tell one wheel from another

_LABEL = re.compile(r'"?(?<![\w.:/-])([^\W\d][\w./]*(?:\s?[(\[][^()\[\]]{1,12}[)\]])?)"?\s*[=:]\s*')
_STAMP = re.compile(r"(?<!\w)\d(?:[\d:.,/ T-]*\d)?")
_PUNCTUATION = ' \t,;|"{}'
_LONGEST_LINE = 4096  # characters; no console writes more, and searching them for labels is slow


def _values(line: str) -> dict[str, str]:
    before, *parts = _LABEL.split(line[:_LONGEST_LINE])
    values = {label: value.strip(_PUNCTUATION) for label, value in zip(parts[::2], parts[1::2], strict=True)}
    if not values:
        return {}
    stamp = _STAMP.search(before)
    words = [_STAMP.sub("", before), *(label for label, value in values.items() if not value)]
    start = {
        LEADING_STAMP: stamp[0] if stamp else "",
        LEADING_WORDS: " ".join(re.findall(r"\w+", " ".join(words))),
    }
    return {label: value for label, value in (start | values).items() if value}


class Labels:
    """The forms of line that are common in a sample. Commands and speeds may be on lines of their own."""

    def __init__(self, lines: Sequence[str]) -> None:
        parsed = (_values(line) for line in lines if "=" in line or ":" in line)
        forms = Counter(tuple(row) for row in parsed if sum(map(is_value, row.values())) >= FEWEST_VALUES)
        rarest = RAREST_FORM_SHARE * max(forms.values(), default=0)
        self._forms = {form: count for form, count in forms.items() if count > rarest}
        self.line_count = sum(self._forms.values())
        self.titles = list(dict.fromkeys(label for form in self._forms for label in form))

    def row(self, line: str) -> Row:
        values = _values(line)
        return [values.get(title, "") for title in self.titles] if tuple(values) in self._forms else [line]
