"""From a file name and `--set` overrides to a checked `Config`."""

import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hil_configs.errors import ConfigError, ConfigWarning
from hil_configs.schema.base import nearest
from hil_configs.schema.config import Config
from hil_configs.schema.orbit import PUBLISHED, SHAPE, SIZES
from hil_configs.text import GUESSED, decode, is_guessed, with_plain_spaces

MAX_FILE_BYTES = 1 << 20
MAX_EXTENDS_DEPTH = 8
SHIPPED_FOLDER = Path(__file__).parent

Tables = dict[str, Any]


def shipped_configs() -> dict[str, Path]:
    """By name: the demonstration first, then the other spacecraft, the benches and the papers."""
    paths = sorted(
        SHIPPED_FOLDER.rglob("*.toml"),
        key=lambda path: (path.stem != "pyramid", len(path.parts), path.stem.startswith("bench"), path.stem),
    )
    return {path.stem: path for path in paths}


def load_config(source: str | Path, overrides: Iterable[str] | Mapping[str, Any] = ()) -> Config:
    """Load a path or a shipped name. `overrides` is like ["loop.rate_hz=200"] or {"loop.rate_hz": 200}."""
    return make_config(read_tables(source), overrides, str(source))


def read_tables(source: str | Path) -> Tables:
    """A file's tables, with those that it extends, and not yet checked."""
    path = find_config(str(source), Path())
    tables = _read_with_parents(path, [])
    tables.setdefault("name", path.stem)
    return tables


def make_config(
    base: Config | Tables, overrides: Iterable[str] | Mapping[str, Any] = (), source: str = "config"
) -> Config:
    """Check plain tables, or vary an existing config. `source` names them in an error."""
    tables = config_tables(base) if isinstance(base, Config) else base
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(parse_override, overrides)
    for key, value in pairs:
        tables = _with_value(tables, key.split("."), value, key)
    try:
        return Config.model_validate(tables)
    except ValidationError as error:
        raise ConfigError(f"{source}: {explain(error, tables)}") from None


def config_tables(config: Config) -> Tables:
    """The resolved config as plain data; `make_config` turns it back into an equal config."""
    return config.model_dump(mode="json", exclude_none=True)


def find_config(name: str, folder: Path, not_this: Path | None = None) -> Path:
    """A file in `folder` comes before a shipped one, except that a file never extends itself by name."""
    shipped = shipped_configs()
    stem = name.removesuffix(".toml")
    try:
        for path in (folder / name, folder / f"{name}.toml", folder / name.replace("\\", "/")):
            if path.is_file() and not (path.resolve() == not_this and stem in shipped):
                return path
    except (OSError, ValueError) as error:
        raise ConfigError(f"{name[:200]}: cannot be opened ({error}); check the path") from None
    if stem in shipped:
        return shipped[stem]
    raise ConfigError(
        f"{folder / name}: no such file or shipped config; "
        f"`fsw configs` lists those, and the nearest is {nearest(Path(stem).name, shipped)!r}"
    )


def parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise ConfigError(f"--set {text}: write KEY=VALUE, as in loop.rate_hz=200")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()  # a bare word: controller.kind=adrc


def explain(error: ValidationError, given: Any) -> str:
    """Pydantic's findings as one line per key, with list entries numbered from 1."""
    found: dict[str, str] = {}
    # A key that takes a number or a list fails both ways; the complaint about its type says least.
    for problem in sorted(error.errors(), key=lambda problem: problem["type"].endswith("_type")):
        message = problem["msg"].removeprefix("Value error, ")
        key = _key_of(problem["loc"], given, keep_last=problem["type"] == "missing")
        if problem["type"] == "missing":
            message = "is required; add it"
        elif problem["type"] != "value_error":
            message = f"{message[0].lower()}{message[1:]}, not {problem['input']!r:.60}"
        if not any(known.startswith(f"{key}[") for known in found):
            found.setdefault(key, message)
    return "\n  ".join(f"{key}: {message}" if key else message for key, message in list(found.items())[:10])


def _key_of(location: tuple[int | str, ...], given: Any, keep_last: bool) -> str:
    key = ""
    for depth, part in enumerate(location, 1):
        if (isinstance(given, dict) and part in given) or (isinstance(part, int) and part in _indices(given)):
            given = given[part]
        elif not (keep_last and depth == len(location)):
            continue  # the name of a union's arm, not a key
        key += f"[{part + 1}]" if isinstance(part, int) else f".{part}"
    return key.lstrip(".")


def _indices(value: Any) -> range:
    return range(len(value) if isinstance(value, list | tuple) else 0)


def _read_with_parents(path: Path, children: list[Path]) -> Tables:
    chain = [*children, path.resolve()]
    names = " -> ".join(link.name for link in chain)
    if path.resolve() in children:
        raise ConfigError(f"{path}: extends goes round in a circle ({names}); remove one link")
    if len(children) > MAX_EXTENDS_DEPTH:
        raise ConfigError(f"{path}: extends is over {MAX_EXTENDS_DEPTH} deep ({names}); merge some files")
    tables = _read(path)
    if isinstance(orbit := tables.get("orbit"), dict) and isinstance(orbit.get("file"), str):
        orbit["file"] = str(path.parent / orbit["file"].replace("\\", "/"))
    parent = tables.pop("extends", None)
    if parent is None:
        return tables
    if not isinstance(parent, str):
        raise ConfigError(f'{path}: extends takes one name, as in extends = "pyramid"')
    try:
        parent_path = find_config(parent, path.parent, not_this=path.resolve())
    except ConfigError as error:
        raise ConfigError(f"{path}: extends {error}") from None
    inherited = _read_with_parents(parent_path, chain)
    return _merge({key: inherited[key] for key in inherited if key not in ("name", "description")}, tables)


def _read(path: Path) -> Tables:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read ({error.strerror}); check its permissions") from None
    if len(raw) > MAX_FILE_BYTES:
        raise ConfigError(f"{path}: is over the limit of {MAX_FILE_BYTES >> 20} MiB; is it a config file?")
    try:
        text = decode(raw).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        tables = tomllib.loads(text if text.isascii() else with_plain_spaces(text))
    except UnicodeDecodeError:
        raise ConfigError(f"{path}: is not text in a known encoding; save it as UTF-8") from None
    except ValueError as error:
        raise ConfigError(f"{path}: is not valid TOML: {error}") from None
    except RecursionError:
        raise ConfigError(f"{path}: is nested too deeply; check its brackets") from None
    if is_guessed(raw) and not str(tables).isascii():  # a comment may be garbled unnoticed
        why = f"{path}: is not UTF-8, so its text was read as {GUESSED} and may be garbled; save it as UTF-8"
        warnings.warn(why, ConfigWarning, stacklevel=2)
    return tables


def _replaced_by(changes: Tables) -> set[str]:
    """A geometry or an orbit replaces the inherited one whole, whichever way each is written."""
    if changes.keys() & PUBLISHED:
        return {*PUBLISHED, *SIZES, *SHAPE, "epoch_utc"}
    if changes.keys() & SIZES:
        return {*PUBLISHED, *SIZES}
    return {"layout", "count"} if "axes" in changes else {"axes"} if "layout" in changes else set()


def _merge(base: Tables, changes: Tables) -> Tables:
    replaced = _replaced_by(changes)
    merged = {key: value for key, value in base.items() if key not in replaced}
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merge(merged[key], value) if both_tables else value
    return merged


def _with_value(node: Any, path: list[str], value: Any, key: str) -> Any:
    """A copy of `node` with `path` set. A number in the path picks a list entry, from 1."""
    if not path:
        return value
    part, rest = path[0], path[1:]
    if isinstance(node, list | tuple):
        if not part.isdecimal() or not 1 <= int(part) <= len(node):
            raise ConfigError(
                f"--set {key}: the list has {len(node)} entries, numbered from 1, and no {part!r}"
            )
        index = int(part) - 1
        return [*node[:index], _with_value(node[index], rest, value, key), *node[index + 1 :]]
    if not isinstance(node, dict):
        raise ConfigError(f"--set {key}: what comes before {part!r} is a value, not a table or a list")
    if not rest:
        return _merge(node, {part: value})
    return {**node, part: _with_value(node.get(part, {}), rest, value, key)}
