"""Puts a recording of wheels through the flight detector.

`reading` turns files into series. `study` decides what is learned from and what is tested, and `wheel` takes each
wheel through `fit` and `playback`. `result`, `text` and `page` tell what came of it.
"""

from fsw.ground.diagnose.study import diagnose

__all__ = ["diagnose"]
