"""Reads recordings of wheels as people save them. Nothing here knows the detector.

file -> table (text, workbook, matlab; header) -> picks (names, units) -> scan (values, times) -> ordering -> recording
"""

from fsw.ground.diagnose.reading.files import open_sources, read_source
from fsw.ground.diagnose.reading.options import ReadOptions
from fsw.ground.diagnose.reading.recording import Chunk, Progress, Recording, Series, no_progress

__all__ = [
    "Chunk",
    "Progress",
    "ReadOptions",
    "Recording",
    "Series",
    "no_progress",
    "open_sources",
    "read_source",
]
