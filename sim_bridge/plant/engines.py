"""The physics that can stand behind the bridge."""

from hil_configs.errors import InputError
from hil_configs.schema.config import Config
from sim_bridge.plant import Plant


def make_plant(config: Config, engine: str) -> Plant:
    if engine == "builtin":
        return Plant(config)
    if engine == "basilisk":
        from sim_bridge.plant.basilisk import BasiliskPlant

        return BasiliskPlant(config)
    raise InputError(f"--engine {engine}: unknown; choose builtin or basilisk")
