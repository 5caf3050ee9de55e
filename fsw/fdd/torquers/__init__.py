"""The torquers' watch: the total momentum against what they should have done to it."""

from fsw.fdd.torquers.stage import TorquerWatch

__all__ = ["TorquerWatch"]
