"""The default detector. docs/detector.md is its map; `chain.py` runs the links in this order:

sample -> rotor -> residual (windows, scale) -> change -> witness -> probe -> classify
"""

from fsw.fdd.momentum.stage import Momentum

__all__ = ["Momentum"]
