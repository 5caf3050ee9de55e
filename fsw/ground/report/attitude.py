"""Quaternions, many at a time, for plots. They are Hamilton, scalar first, along the last axis."""

import numpy as np
from numpy.typing import ArrayLike

from drivers.runtime import quaternions
from drivers.runtime.record import Floats


def product(left: ArrayLike, right: ArrayLike) -> Floats:
    components = (np.moveaxis(np.asarray(each, float), -1, 0) for each in (left, right))
    return np.stack(quaternions.product(*components), axis=-1)


def turned(attitude_wxyz: ArrayLike, turn_rad: Floats) -> Floats:
    """After a turn by this rotation vector, in the attitude's own axes."""
    half_rad = np.linalg.norm(turn_rad, axis=-1, keepdims=True) / 2
    turn_wxyz = np.concatenate([np.cos(half_rad), np.sinc(half_rad / np.pi) * turn_rad / 2], axis=-1)
    return product(attitude_wxyz, turn_wxyz)


def pointing_error_deg(target_wxyz: ArrayLike, attitude_wxyz: ArrayLike, controlled: ArrayLike) -> Floats:
    """The angle from the target, about the axes that the matrix `controlled` projects onto."""
    error = product(np.asarray(target_wxyz, float) * (1, -1, -1, -1), attitude_wxyz)
    sine = np.linalg.norm(error[..., 1:], axis=-1)
    share = np.linalg.norm(error[..., 1:] @ np.asarray(controlled), axis=-1) / np.maximum(sine, 1e-300)
    return np.degrees(2 * np.arctan2(sine, np.abs(error[..., 0])) * share)
