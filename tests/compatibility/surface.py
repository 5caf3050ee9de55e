"""Everything of a release that a user's scripts and files may rely on, as JSON.

`released.json` is what this prints with the release itself first on the path:

    git archive c1b8f52 | tar -x -C FOLDER
    PYTHONPATH=FOLDER python tests/compatibility/surface.py > tests/compatibility/released.json
"""

import dataclasses
import hashlib
import inspect
import json
import tempfile
from importlib import import_module
from pathlib import Path

import msgspec
import numpy as np
import typer

import hil_configs
from drivers.record import Record
from fsw.cli import make_app
from fsw.ground.log.reader import load_log
from fsw.ground.session import fly
from fsw.step import FlightStep
from hil_configs import Config, load_config, shipped_configs
from hil_configs.schema.governor import RatePlan
from sim_bridge.plant import Plant

ROOT = Path(hil_configs.__file__).parent.parent
# The table in docs/extending.md. Each module's `__all__` gives its names.
PUBLIC_MODULES = """
    hil_configs drivers.errors drivers.record drivers.kernel drivers.device drivers.codecs.framing
    sim_bridge.plant sim_bridge.emulators.base fsw.step fsw.stage fsw.vectors
    fsw.allocation fsw.allocation.authority fsw.allocation.testing fsw.allocation.uncertainty
    fsw.ground.session fsw.ground.log.reader fsw.ground.replay fsw.ground.link fsw.ground.campaign fsw.ground.tune
""".split()  # noqa: SIM905
STAGES = ("fsw.estimation", "fsw.fdd", "fsw.guidance", "fsw.control", "fsw.allocation.kinds")
LOWER_BOUNDS = ("gt", "ge", "minimum", "exclusiveMinimum", "minItems")
BOUNDS = (*LOWER_BOUNDS, "lt", "le", "maximum", "exclusiveMaximum", "maxItems")


def moved(*places):
    """An internal module, wherever this tree keeps it."""
    return import_module(next(name for name in places if (ROOT / f"{name.replace('.', '/')}.py").exists()))


def parameters(function):
    """Each as [name, kind, default]. The default is null if there is none, and "?" if it is not plain."""

    def default(value):
        plain = value is None or isinstance(value, int | float | str | tuple)
        return None if value is inspect.Parameter.empty else repr(value) if plain else "?"

    found = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, default(each.default)] for each in found if each.name != "self"]


def is_ours(value):
    return value.__module__.partition(".")[0] in ("fsw", "drivers", "sim_bridge", "hil_configs")


def python_names():
    """Each name's parameters, or null if it is not ours to call."""
    names = {}
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}:{name}"
            names[path] = parameters(value) if inspect.isfunction(inspect.unwrap(value)) else None
            if not inspect.isclass(value):
                continue
            for base in filter(is_ours, reversed(value.__mro__)):
                for member in (*getattr(base, "__annotations__", ()), *vars(base)):
                    found = getattr(value, member, None)
                    if not member.startswith("_") or member == "__init__":
                        names[f"{path}.{member}"] = (
                            parameters(found) if inspect.isroutine(found) and callable(found) else None
                        )
            if issubclass(value, tuple | msgspec.Struct) or dataclasses.is_dataclass(value):
                names[path] = parameters(value)
    return names


def step_fields():
    """What a step, its context and a plant hold, with the shape of each field of the context's records."""
    step, fields = FlightStep(load_config("pyramid")), {}
    for title, holder in (
        ("step", step),
        ("context", step.context),
        ("plant", Plant(load_config("pyramid"))),
    ):
        for name, value in vars(holder).items():
            if not name.startswith("_"):
                fields[f"{title}.{name}"] = []
            if title == "context" and isinstance(value, Record):
                fields |= {
                    f"{title}.{name}.{each}": [*np.shape(getattr(value, each))] for each in value.shapes
                }
    return fields


def command_line():
    """For each command's options and arguments: whether it is a flag, is required, and may be repeated."""
    program, found = typer.main.get_command(make_app()), {}
    for name, command in {"": program, **program.commands}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        found[f"fsw {name}"] = [False, False, False]
        for each in command.params:
            words = (
                [f"#{arguments.index(each) + 1}"] if each in arguments else each.opts + each.secondary_opts
            )
            traits = [getattr(each, "is_flag", False), each.required, each.multiple or each.nargs == -1]
            found |= {f"fsw {name} {word}": traits for word in words}
    return found


def config_keys():
    """For each dotted key: whether it is required, and the forms that it takes, each with its bounds."""
    schema, keys = Config.model_json_schema(), {}

    def visit(node, key, form=""):
        node = schema["$defs"][node["$ref"].rpartition("/")[2]] | node if "$ref" in node else node
        for choice in node.get("anyOf", node.get("oneOf", ())):
            visit(choice, key, form)
        for value in node.get("enum", [node["const"]] if "const" in node else []):
            keys[key]["forms"][f"{form}={value}"] = {}
        if "type" in node and "enum" not in node and "const" not in node:
            keys[key]["forms"][form + node["type"]] = {
                bound: node[bound] for bound in BOUNDS if bound in node
            }
        for item in node.get("prefixItems", [node["items"]] if "items" in node else []):
            visit(item, key, f"{form}array of ")
        for name, inner in node.get("properties", {}).items():
            keys.setdefault(f"{key}.{name}", {"required": name in node.get("required", ()), "forms": {}})
            visit(inner, f"{key}.{name}")

    keys["config"] = {"required": True, "forms": {}}
    visit(schema, "config")
    schema = RatePlan.model_json_schema()  # a command passes a plan on, for the guidance to check
    visit(schema, "config.commands.plan")
    return keys


def kinds():
    registered = {name: import_module(name).KINDS for name in STAGES}
    registered["drivers"] = moved("drivers.registry", "drivers.serial.registry").DRIVERS
    registered["commands"] = moved("fsw.ground.link.commander", "fsw.ground.remote.commander").ACTIONS
    registered["configs"] = shipped_configs()
    return sorted(f"{table} {kind}" for table, names in registered.items() for kind in names)


def bridge_messages():
    """Each is an array, so its fields count in order."""
    protocol = moved("sim_bridge.protocol", "sim_bridge.bridge.protocol")
    return {
        kind.__struct_config__.tag or kind.__name__: parameters(kind)
        for kind in vars(protocol).values()
        if inspect.isclass(kind) and issubclass(kind, msgspec.Struct)
    }


def outputs():
    """The keys of a run's summary, and the fields of its log."""

    def keys(value, path):
        if isinstance(value, list):
            return [key for entry in value for key in keys(entry, path)]
        inner = value.items() if isinstance(value, dict) else ()
        return [path, *(key for name, entry in inner for key in keys(entry, f"{path}.{name}"))]

    with tempfile.TemporaryDirectory() as folder:
        config = load_config("pyramid", {"loop.duration_s": 12})
        summary = fly(config, in_process=True, log=Path(folder, "run.mcap"))
        log = load_log(Path(folder, "run.mcap"))
    return sorted({*keys(summary, "summary"), *keys(log.records, "log"), *keys(log.metadata, "metadata")})


def samples():
    folder = ROOT / "tests" / "samples"
    return {
        path.relative_to(folder).as_posix(): hashlib.sha256(
            path.read_bytes().replace(b"\r\n", b"\n")
        ).hexdigest()[:16]
        for path in sorted(folder.rglob("*"))
        if path.is_file()
    }


def shipped_files():
    """Users have copies of these."""
    files = sorted((ROOT / "hil_configs").rglob("*.toml"))
    return {path.stem: path.read_text(encoding="utf-8") for path in files}


if __name__ == "__main__":
    parts = python_names, step_fields, command_line, config_keys, bridge_messages, samples, shipped_files
    found = {part.__name__: part() for part in parts} | {
        each.__name__: dict.fromkeys(each()) for each in (kinds, outputs)
    }
    sections = (  # an entry to a line
        f' "{title}": {{\n'
        + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in entries.items())
        + "\n }"
        for title, entries in found.items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
