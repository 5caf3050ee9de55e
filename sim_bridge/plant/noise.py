"""Seeded normal deviates for kernels, drawn by NumPy a block at a time."""

from typing import Annotated

from drivers.runtime.kernel import kernel
from drivers.runtime.record import Floats, Record

BLOCK = 4096
MOST_PER_SAMPLE = 128


class Noise(Record):
    normals: Annotated[Floats, "f8", (BLOCK,)]
    used: int


@kernel
def draw(noise: Noise, sigma: float) -> float:
    if sigma == 0:
        return 0.0
    noise.used += 1
    return sigma * noise.normals[noise.used - 1]


@kernel
def running_low(noise: Noise) -> bool:
    return noise.used > BLOCK - MOST_PER_SAMPLE
