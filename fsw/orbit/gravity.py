"""The gravity gradient, as the flight code believes it."""

from drivers.runtime.kernel import kernel
from fsw.model import Model
from fsw.vectors import Vec, cross, matvec, norm, scale
from hil_configs.schema.orbit import EARTH_MU_M3_S2


@kernel
def gravity_gradient_nm(model: Model, position_in_body_m: Vec) -> Vec:
    moment = cross(position_in_body_m, matvec(model.inertia_kg_m2, position_in_body_m))
    return scale(3 * EARTH_MU_M3_S2 / norm(position_in_body_m) ** 5, moment)
