from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from fsw.ground.diagnose.reading import ReadOptions, Recording, no_progress, open_sources, read_source


class Read(NamedTuple):
    recording: Recording
    wheels: list  # for each, an array with the columns time, command and speed

    @property
    def rows(self):
        (rows,) = self.wheels
        return rows

    @property
    def said(self):
        sources = [words for series in self.recording.wheels for words in series.source.values()]
        return "\n".join([self.recording.time, *sources, *self.recording.notes])


@pytest.fixture
def write(tmp_path):
    """Takes bytes, text or lines."""

    def write(content, name="wheel.csv", encoding="utf-8"):
        if not isinstance(content, str | bytes):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def read(write):
    """Reads one recording, from paths or from a file's content."""

    def read(*files, command_files=(), **given):
        options = ReadOptions(**given)
        paths = [file if isinstance(file, Path) else write(file) for file in files]
        (source,) = open_sources(paths, command_files, options)
        recording = read_source(source, options, no_progress)
        wheels = [
            np.concatenate([np.column_stack(chunk[:3]) for chunk in series.chunks()])
            for series in recording.wheels
        ]
        return Read(recording, wheels)

    return read
