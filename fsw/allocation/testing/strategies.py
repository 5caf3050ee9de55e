"""Hypothesis strategies for allocation problems."""

from collections.abc import Callable
from typing import Any

from hypothesis import strategies as st
from numpy.typing import ArrayLike

from drivers.runtime.record import Floats
from fsw.allocation.arguments import directions
from fsw.allocation.testing import problems as build
from hil_configs.errors import InputError
from hil_configs.schema.base import MAX_WHEELS


@st.composite
def _built(draw: st.DrawFn, builder: Callable[..., Any], *arguments: Any) -> Any:
    return builder(lambda count: draw(st.integers(0, count - 1)), *arguments)


def geometries(min_wheels: int = 3, max_wheels: int = MAX_WHEELS) -> st.SearchStrategy[Floats]:
    """Unit spin axes, one row a wheel: regular, tilted, arbitrary, nearly coplanar and repeated."""
    if not 1 <= min_wheels <= max_wheels <= MAX_WHEELS:
        raise InputError(f"geometries: need 1 <= min_wheels <= max_wheels <= {MAX_WHEELS}")
    return _built(build.geometry, min_wheels, max_wheels)


def healths(count: int) -> st.SearchStrategy[Floats]:
    """The effectiveness of each wheel: sound, weak, reversed or dead."""
    return _built(build.health, count)


def limits(count: int) -> st.SearchStrategy[tuple[Floats, Floats]]:
    """`(lower_nm, upper_nm)`, at scales from 1e-6 to 1e3 N m. They need not be symmetric or include zero."""
    return _built(build.bounds, count)


def demands(capacity_nm: float) -> st.SearchStrategy[Floats]:
    """Body torques, from zero to thirty times `capacity_nm` on each axis."""
    return _built(build.demand, capacity_nm)


def cases(axes: ArrayLike | st.SearchStrategy[Floats] | None = None) -> st.SearchStrategy[build.Case]:
    """Whole problems: on these axes, on axes from this strategy, or on `geometries()`."""
    if axes is None:
        axes = geometries()
    elif not isinstance(axes, st.SearchStrategy):
        axes = st.just(directions("axes", axes, MAX_WHEELS))
    return axes.flatmap(lambda drawn: _built(build.case, drawn))
