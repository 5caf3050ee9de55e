"""The push of air and of sunlight on a square metre, in GCRS."""

import erfa
import numpy as np

from drivers.runtime.record import Floats
from hil_configs.schema.orbit import Drag, SolarPressure
from sim_bridge.plant.orbit.ephemeris import Surroundings

SUNLIGHT_PA = 1361 / erfa.CMPS  # at 1 au
# Vallado's exponential atmosphere, in km and kg/m³. The Sun's cycle changes it tenfold either way.
ATMOSPHERE = {
    100: 5.297e-7,
    120: 2.438e-8,
    150: 2.070e-9,
    200: 2.789e-10,
    250: 7.248e-11,
    300: 2.418e-11,
    350: 9.518e-12,
    400: 3.725e-12,
    450: 1.585e-12,
    500: 6.967e-13,
    600: 1.454e-13,
    700: 3.614e-14,
    800: 1.170e-14,
    900: 5.245e-15,
    1000: 3.019e-15,
}
TOP_SCALE_HEIGHT_KM = 268.0


def density_kg_m3(height_m: Floats) -> Floats:
    height_km, levels_km = height_m / 1e3, list(ATMOSPHERE)
    beyond = np.maximum(0.0, height_km - levels_km[-1]) / TOP_SCALE_HEIGHT_KM
    return np.exp(np.interp(height_km, levels_km, np.log(list(ATMOSPHERE.values()))) - beyond)


def air_pressure_pa(around: Surroundings, drag: Drag | None) -> Floats:
    if drag is None:
        return np.zeros_like(around.position_gcrs_m)
    density = density_kg_m3(around.height_m) if drag.density_kg_m3 is None else drag.density_kg_m3
    air_m_s = around.air_velocity_gcrs_m_s
    return (0.5 * drag.coefficient * density * np.linalg.norm(air_m_s, axis=1))[:, None] * air_m_s


def light_pressure_pa(around: Surroundings, surface: SolarPressure | None) -> Floats:
    """As if there were no eclipse."""
    nearness = (erfa.DAU / np.linalg.norm(around.sun_gcrs_m, axis=1, keepdims=True)) ** 2
    return -(surface.coefficient if surface else 0.0) * SUNLIGHT_PA * nearness * around.sun_unit_gcrs
