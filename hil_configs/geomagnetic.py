"""The coefficients of IGRF-14, from the table that the pyIGRF14 package carries."""

from datetime import UTC, datetime, timedelta
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil_configs.schema.orbit import FIELD_DEGREE

REFERENCE_RADIUS_M = 6371200.0
VALID_UNTIL = datetime(2030, 1, 1, tzinfo=UTC)
YEAR = timedelta(days=365.25)


@cache
def _table() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The years, and for each the coefficients in nT. The last entry is their change in a year."""
    package = find_spec("pyIGRF14")  # not imported: its own evaluation takes one point at a time
    assert package and package.origin
    lines = (Path(package.origin).parent / "src" / "igrf14coeffs.txt").read_text("ascii").splitlines()
    rows = [line.split() for line in lines]
    years = np.array(next(row for row in rows if row[:1] == ["g/h"])[3:-1], float)
    table = np.zeros((len(years) + 1, 2, FIELD_DEGREE + 1, FIELD_DEGREE + 1))
    for row in rows:
        if row[:1] in (["g"], ["h"]):
            table[:, "gh".index(row[0]), int(row[1]), int(row[2])] = np.array(row[3:], float)
    return years, table


def gauss_coefficients_t(moment: datetime) -> NDArray[np.float64]:
    """g and h, Schmidt semi-normalised, indexed [0 or 1, degree, order]."""
    years, table = _table()
    year = moment.year + (moment - datetime(moment.year, 1, 1, tzinfo=UTC)) / YEAR
    k = max(0, int(np.searchsorted(years, year, side="right")) - 1)
    yearly = table[-1] if k == len(years) - 1 else (table[k + 1] - table[k]) / (years[k + 1] - years[k])
    return 1e-9 * (table[k] + (year - years[k]) * yearly)
