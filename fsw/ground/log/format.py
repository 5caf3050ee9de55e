"""What a log holds. Every message is JSON with a JSON schema; a number that is not finite is null."""

from typing import Any

FORMAT_VERSION = 1
METADATA = "gyrostat"  # format_version, software_version, started_unix_ns, rig; config and faults (JSON)

# These two hold one object per record. Replay can work out the telemetry of the ticks in between.
TICK = "/tick"  # every tick: tick, measurements, commands, truth (if any), timing
TELEMETRY = "/telemetry"  # at log.telemetry_hz, and with every event: tick, and the stages' records
EVENT = "/event"
COMMAND = "/command"
SUMMARY = "/summary"

# For each record: its name, its size in bytes, and each field's (name, type, offset, stored shape, used shape).
Layout = list[tuple[str, int, list[tuple[str, str, int, list[int], list[int]]]]]


def _object(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties}


def _or_null(kind: str) -> dict[str, Any]:
    return {"type": [kind, "null"]}


_NUMBER, _TEXT = {"type": "number"}, {"type": "string"}

FIXED_SCHEMAS = {
    EVENT: _object(
        time_s=_NUMBER, severity=_TEXT, name=_TEXT, text=_TEXT, device=_or_null("string"), data=_object()
    ),
    COMMAND: _object(
        time_s=_NUMBER, command=_object(), source=_TEXT, accepted={"type": "boolean"}, text=_TEXT
    ),
    SUMMARY: _object(outcome=_TEXT, ticks={"type": "integer"}, sim_time_s=_NUMBER, final_mode=_TEXT),
}


def table_schema(layout: Layout) -> dict[str, Any]:
    def field_schema(element: str, shape: list[int]) -> dict[str, Any]:
        schema: dict[str, Any] = {"type": "integer"} if "i" in element else _or_null("number")
        for size in reversed(shape):
            schema = {"type": "array", "items": schema, "minItems": size, "maxItems": size}
        return schema

    return _object(
        **{
            record: _object(**{name: field_schema(element, shape) for name, element, _, _, shape in fields})
            for record, _, fields in layout
        }
    )
