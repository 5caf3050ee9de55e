"""Published orbital elements, as people paste or download them: a TLE, or an OMM in KVN, XML, JSON or CSV.

Each problem is a ValueError that says the cure. None quotes a file's content, since a config may name any file.
"""

import csv
import io
import json
import math
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from sgp4 import omm as sgp4_omm
from sgp4.api import SGP4_ERRORS, Satrec
from sgp4.io import compute_checksum

from hil_configs.text import decode

MAX_FILE_BYTES = 16 << 20
J2000_UTC, J2000_DAY = datetime(2000, 1, 1, 12, tzinfo=UTC), 2451545.0

# Columns matter: SGP4's reader takes a line that has lost a space for other numbers.
TLE_LAYOUTS = (
    re.compile(
        r"1 [\w ]{5}[A-Z ] .{8} [\d ]{5}\.\d{8} [-+ 0]\.\d{8}( [-+ ][\d ]{5}[-+ 0]\d){2} [\d ] [\d ]{4}\d",
        re.A,
    ),
    re.compile(
        r"2 [\w ]{5}( [\d ]{3}\.\d{4}){2} [\d ]{7}( [\d ]{3}\.\d{4}){2} [\d ]\d\.\d{8}[\d ]{5}\d", re.A
    ),
)
OMM_NUMBERS = (
    "MEAN_MOTION",
    "ECCENTRICITY",
    "INCLINATION",
    "RA_OF_ASC_NODE",
    "ARG_OF_PERICENTER",
    "MEAN_ANOMALY",
)
# SGP4's reader asks for these, though only BSTAR has a bearing on the orbit.
OMM_UNUSED = {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": ""} | dict.fromkeys(
    (
        "EPHEMERIS_TYPE",
        "ELEMENT_SET_NO",
        "REV_AT_EPOCH",
        "NORAD_CAT_ID",
        "MEAN_MOTION_DOT",
        "MEAN_MOTION_DDOT",
    ),
    "0",
)
JSON_START = re.compile(r'^(\[\s*)?\{\s*"', re.M)
CSV_HEAD = re.compile(r"^(?=[^<\n]*MEAN_MOTION)[^<\n]*MEAN_ANOMALY.*", re.M | re.I)
OMM_PAIR = re.compile(r"^ *([A-Z_]+) *=([^\[\n]*)|<(?:\w{1,20}:)?([A-Z_]+)(?: [^<>]{0,80})?>([^<]*)", re.M)

Fields = dict[str, str]
Entry = tuple[set[str], Any]  # the names that it goes by, and its two lines or its fields


def resolve(key: str, value: Any, wanted: Any) -> dict[str, Any]:
    """What `orbit.tle`, `orbit.omm` or `orbit.file` holds, checked, as {"tle": lines} or {"omm": fields}."""
    try:
        chosen = _choose(_entries(key, value), wanted)
        tle, omm = (None, _checked_omm(chosen)) if isinstance(chosen, dict) else (_checked_tle(chosen), None)
        if error := satellite(tle, omm).error:
            raise ValueError(f"SGP4 cannot use these elements: {SGP4_ERRORS[error]}; fetch them again")
    except ValueError as error:
        raise ValueError(f"{f'file {value!s:.200}' if key == 'file' else key}: {error}") from None
    return {"tle": tle} if tle else {"omm": omm}


def satellite(tle: tuple[str, str] | None, omm: Fields | None) -> Any:
    if tle:
        return Satrec.twoline2rv(*tle)
    made = Satrec()
    sgp4_omm.initialize(made, OMM_UNUSED | (omm or {}))
    return made


def epoch_of(made: Any) -> datetime:
    return J2000_UTC + timedelta(days=made.jdsatepoch - J2000_DAY) + timedelta(days=made.jdsatepochF)


def _entries(key: str, value: Any) -> list[Entry]:
    if key == "omm" and isinstance(value, dict):
        return [_omm_entry(value)]
    if key == "file":
        value = _read(Path(str(value)))
    elif isinstance(value, list | tuple):
        value = "\n".join(map(str, value))
    text = "\n".join(map(_plain, str(value).splitlines())).strip()
    if "MEAN_MOTION" in text.upper():
        return [_omm_entry(fields) for fields in _omm_records(text)]
    lines = ["", *filter(None, text.split("\n"))]
    return [
        ({name.removeprefix("0 ").casefold(), first[2:7].strip().lstrip("0").casefold()}, (first, second))
        for name, first, second in zip(lines, lines[1:], lines[2:], strict=False)
        if first.startswith("1 ") and second.startswith("2 ")
    ]


def _read(path: Path) -> str:
    try:
        if not path.is_file():
            raise ValueError("there is no such file; its path counts from the config's folder")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"is over the limit of {MAX_FILE_BYTES >> 20} MiB; keep only your satellite")
        return decode(path.read_bytes())
    except UnicodeDecodeError:
        raise ValueError("is not text in a known encoding; save it as UTF-8") from None
    except OSError as error:
        raise ValueError(f"cannot be read ({error.strerror}); check its path and permissions") from None


def _plain(line: str) -> str:
    """Undo what web pages and word processors do to spaces and minus signs."""
    if not line.isascii():
        line = re.sub("[\u200b-\u200f\u2060\ufeff]", "", re.sub("[\u2010-\u2015\u2212]", "-", line))
        line = re.sub(r"\s", " ", line)
    return line.strip(" \t\x1a")


def _omm_records(text: str) -> list[dict[str, Any]]:
    """Whatever stands above the OMM, such as a title or a code fence, is passed over."""
    try:
        if start := JSON_START.search(text):
            found = json.JSONDecoder().raw_decode(text, start.start())[0]
            listed = found if isinstance(found, list) else [found]
            return [fields for fields in listed if isinstance(fields, dict)]
        if head := CSV_HEAD.search(text):
            table, delimiter = io.StringIO(text[head.start() :]), max(",;\t", key=head[0].count)
            rows = csv.DictReader(table, delimiter=delimiter, skipinitialspace=True)
            return [row for row in rows if sum(map(bool, row.values())) > 1]
    except (ValueError, RecursionError, csv.Error):
        raise ValueError("is a damaged OMM; fetch it again") from None
    records: list[dict[str, Any]] = [{}]
    for kvn_name, kvn_value, xml_name, xml_value in OMM_PAIR.findall(text):
        name = kvn_name or xml_name
        if name in ("OBJECT_NAME", "EPOCH") and "EPOCH" in records[-1]:
            records.append({})
        records[-1][name] = kvn_value or xml_value
    return records


def _omm_entry(given: dict[Any, Any]) -> Entry:
    fields = {
        str(name).strip().upper(): str(value).strip() for name, value in given.items() if value is not None
    }
    return {fields.get("OBJECT_NAME", "").casefold(), fields.get("NORAD_CAT_ID", "").lstrip("0")}, fields


def _choose(entries: list[Entry], wanted: Any) -> Any:
    if not entries:
        raise ValueError(
            'holds no elements; give a TLE\'s two lines, which start with "1 " and "2 ", or an OMM'
        )
    if wanted is not None:
        name = str(wanted).strip().casefold()
        entries = [entry for entry in entries if {name, name.lstrip("0")} & entry[0]]
        if not entries:
            raise ValueError(f"holds no satellite {wanted!r:.40}; give its name or its catalogue number")
    if len(entries) > 1:
        cure = "keep one" if wanted else "name one in orbit.satellite"
        raise ValueError(f"holds {len(entries)} sets of elements; {cure}")
    return entries[0][1]


def _checked_tle(lines: tuple[str, str]) -> tuple[str, str]:
    for number, (line, layout) in enumerate(zip(lines, TLE_LAYOUTS, strict=True), 1):
        if not layout.fullmatch(line):
            raise ValueError(
                f"line {number} does not have a TLE's 69 columns (it has {len(line)} characters); "
                "copy it again, with every space and its checksum"
            )
        if compute_checksum(line) != int(line[-1]):
            raise ValueError(f"line {number} has a wrong checksum, so a digit has changed; copy it again")
    if lines[0][2:7] != lines[1][2:7]:
        raise ValueError("the two lines are of different satellites; copy them again")
    return lines


def _checked_omm(fields: Fields) -> Fields:
    if (fields.get("MEAN_ELEMENT_THEORY") or "SGP4").upper() not in ("SGP4", "SGP/SGP4"):
        raise ValueError("its MEAN_ELEMENT_THEORY is not SGP4; fetch the SGP4 elements")
    kept = {"BSTAR": "0"} | {
        name: fields[name] for name in ("EPOCH", "BSTAR", *OMM_NUMBERS) if fields.get(name)
    }
    for name in ("EPOCH", "BSTAR", *OMM_NUMBERS):
        try:
            if name == "EPOCH":
                kept[name] = _omm_epoch(kept[name]).strftime("%Y-%m-%dT%H:%M:%S.%f")
                continue
            kept[name] = kept[name].replace(",", ".")
            if not math.isfinite(float(kept[name])) or (name == "MEAN_MOTION" and float(kept[name]) <= 0):
                raise ValueError
        except (KeyError, ValueError, OverflowError):
            cure = "write it like 2027-01-31T12:00:00.5" if name == "EPOCH" else "fetch the OMM again"
            raise ValueError(f"its {name} is missing or cannot be read; {cure}") from None
    return kept


def _omm_epoch(text: str) -> datetime:
    if by_day := re.fullmatch(r"(\d{4})-(\d{3})(T.*)", text):  # the standard allows the day of the year
        return datetime.fromisoformat(f"{by_day[1]}-01-01{by_day[3]}") + timedelta(days=int(by_day[2]) - 1)
    return datetime.fromisoformat(text)
