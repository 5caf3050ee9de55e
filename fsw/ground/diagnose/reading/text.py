"""A text file as a table."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from fsw.ground.diagnose.reading.header import Layout, find_layout, is_header, rows_of_values, spread
from fsw.ground.diagnose.reading.labelled import Labels
from fsw.ground.diagnose.reading.options import SEPARATORS, ReadOptions
from fsw.ground.diagnose.reading.separated import SPACE, find_separator, lines_of, spaced_names, split_rows
from fsw.ground.diagnose.reading.table import SAMPLE_ROWS, Block, Row, Table, Tally, columns_of, quoted
from fsw.ground.diagnose.reading.text_lines import LEGACY_ENCODING, find_encoding, line_blocks
from hil_configs.errors import InputError

RAREST_PREFIX_SHARE = 0.2  # of the lines; a rarer one starts a remark, not a row

_PREFIX = re.compile(r"\[?[A-Za-z][\w ]{0,20}[\]:>]+ ?(?=[-+]?[\d.]+[,;\t ]+[-+]?[\d.])")  # "DATA: 1,2"


def open_text(path: Path, options: ReadOptions) -> Table:
    text = _Text(path, options)
    return Table(str(path), path.stem, text.columns, text.blocks, "line", text.separator, text.notes)


class _Text:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.notes: list[str] = []
        self._path, self._encoding = path, options.encoding or find_encoding(path)
        head, _ = next(line_blocks(path, self._encoding), ("", 1.0))
        lines = head.split("\n")[:SAMPLE_ROWS]
        first_line = next((line for line in lines if line.strip()), "")
        self._marker = options.rows_with or self._common_prefix(lines)
        lines = [self._marked(line) or (line if is_header(line) else "") for line in lines]
        self.separator = SEPARATORS.get(options.separator or "", options.separator) or find_separator(lines)
        self._labels: Labels | None = None
        layout = self._find_layout(lines, may_be_labelled=not options.separator)
        if layout is None:
            marked = f" with {quoted(self._marker)}" if self._marker else ""
            raise InputError(
                f"{path}: has no rows of numbers{marked} in its first {SAMPLE_ROWS:,} lines (it begins "
                f"{quoted(first_line)}); give a table with a time, a command and a speed in each row"
            )
        self._layout = layout
        rows = self._split(self._lines("\n".join(lines[layout.first_row :])))
        self.columns = columns_of(layout.titles, [row for row in rows if self._fits(row)])
        self.notes += layout.notes
        if (
            self._encoding == LEGACY_ENCODING
            and not options.encoding
            and not "".join(layout.titles).isascii()
        ):
            self.notes.append(
                f"It is not UTF-8, and is read as {self._encoding}; if names look wrong, give --encoding."
            )

    def _common_prefix(self, lines: list[str]) -> str:
        counts = Counter(match[0] for line in lines if (match := _PREFIX.match(line)))
        common = [
            prefix for prefix, count in counts.items() if count > max(RAREST_PREFIX_SHARE * len(lines), 1)
        ]
        if len(common) > 1:
            raise InputError(
                f"{self._path}: its lines begin with {' or '.join(map(quoted, common))}; "
                "choose the wheel's with --rows-with"
            )
        self.notes += [
            f"Its rows are the lines with {quoted(prefix)} (see --rows-with)." for prefix in common
        ]
        return "".join(common)

    def _find_layout(self, lines: list[str], may_be_labelled: bool) -> Layout | None:
        lines = self._lines("\n".join(lines))
        rows = list(split_rows(lines, self.separator)) if self.separator else []
        typical = rows_of_values(spread(rows))
        labels = Labels(lines)
        # Labelled lines can pass for separated ones, but a table's remarks such as "kp=1 ki=2" are not its values.
        labelled_share, separated_share = (
            labels.line_count / len(lines),
            len(typical) / len(spread(rows) or [0]),
        )
        layout = find_layout(rows, self._names(lines, typical) if self.separator == SPACE else None)
        if may_be_labelled and 2 * labelled_share > separated_share and not (layout and layout.is_headed):
            self.separator, self._labels = "", labels
            return Layout(len(labels.titles), labels.titles, 0)
        return layout

    @staticmethod
    def _names(lines: list[str], typical: list[Row]) -> Callable[[int, int], Row]:
        return lambda index, width: spaced_names(lines[index], width, typical[0] if typical else [])

    def _marked(self, line: str) -> str:
        return line.replace(self._marker, "", 1) if self._marker in line else ""

    def _lines(self, text: str) -> list[str]:
        return lines_of(text, self.separator) if self.separator else text.split("\n")

    def _split(self, lines: Sequence[str]) -> Iterable[Row]:
        return map(self._labels.row, lines) if self._labels else split_rows(lines, self.separator)

    def _fits(self, row: Row) -> bool:
        """A line of another width is text, or was cut or run into the next: none of its cells can be trusted."""
        width = self._layout.width
        return width <= len(row) <= len(self._layout.titles) or (len(row) > width and not any(row[width:]))

    def blocks(self, numbers: Sequence[int], skipped: Tally) -> Iterator[Block]:
        width, lines_before = self._layout.width, 0
        for text, share_read in line_blocks(self._path, self._encoding):
            lines = self._lines("\n".join(map(self._marked, text.split("\n"))) if self._marker else text)
            above = max(self._layout.first_row - lines_before, 0)
            places = range(lines_before + above + 1, lines_before + len(lines) + 1)
            lines_before += len(lines)
            lines = lines[above:]
            if '"' not in text and max(numbers) <= width and (cells := self._all_cells(lines)):
                yield Block(places, {number: cells[number - 1 :: width] for number in numbers}, share_read)
            else:
                yield Block(*self._row_by_row(lines, places, numbers, skipped), share_read)

    def _all_cells(self, lines: list[str]) -> list[str]:
        """The fast path, for a block in which every line is a row: one split, and no list for each row."""
        separator = self.separator
        if separator in ("", SPACE) or {line.count(separator) for line in lines} != {self._layout.width - 1}:
            return []
        return separator.join(lines).split(separator)

    def _row_by_row(
        self, lines: list[str], places: range, numbers: Sequence[int], skipped: Tally
    ) -> tuple[list[int], dict[int, Row]]:
        kept: list[int] = []
        cells: dict[int, Row] = {number: [] for number in numbers}
        for place, line, row in zip(places, lines, self._split(lines), strict=True):
            if self._fits(row):
                kept.append(place)
                for number, column in cells.items():
                    column.append(row[number - 1] if number <= len(row) else "")
            elif row and re.search(r"\w", line):
                skipped.add(f"line {place}", line)
        return kept, cells
