import csv
import io
import json
import os
import random
from pathlib import Path

import numpy as np
import pytest
import zmq
from mcap.reader import make_reader
from mcap.records import Metadata
from mcap.writer import IndexType, Writer

from fsw.ground.log import chunks
from fsw.ground.log.export import export
from fsw.ground.log.reader import load_log
from fsw.ground.report.write import write_report
from hil_configs import InputError

SAMPLE = Path(__file__).parent.parent / "samples" / "log_v1.mcap"


def messages(path, topic):
    with path.open("rb") as file:
        return [
            (json.loads(s.data), json.loads(m.data)) for s, _, m in make_reader(file).iter_messages([topic])
        ]


def test_the_arrays_are_what_an_mcap_reader_finds(stuck_log):
    log = load_log(stuck_log)
    for topic in ("/tick", "/telemetry"):
        schemas, rows = zip(*messages(stuck_log, topic), strict=True)
        for record in rows[0].keys() - {"tick"}:
            for name in rows[0][record]:
                assert name in schemas[0]["properties"][record]["properties"]
                np.testing.assert_array_equal(
                    log[record][name], np.array([r[record][name] for r in rows], float)
                )
            np.testing.assert_allclose(log[record]["time_s"], [row["tick"]["time_s"] for row in rows])
    assert log["commands"]["torque_nm"].shape == (1200, 4) and log["commands"]["power"].dtype == np.int64
    assert (log.trouble, log.summary["ticks"], log.config.plant.faults[0].kind) == (None, 1200, "stuck")
    assert list(load_log(stuck_log, ["truth"]).records) == ["truth"]


JSON_TYPES = {
    "object": dict,
    "array": list,
    "string": str,
    "boolean": bool,
    "integer": int,
    "number": int | float,
}


def fits(value, schema):
    """The little of JSON Schema that a log uses."""
    kinds = schema["type"] if isinstance(schema["type"], list) else [schema["type"]]
    if not any(isinstance(value, JSON_TYPES.get(kind, type(None))) for kind in kinds):
        return False
    if isinstance(value, list):
        return len(value) == schema["maxItems"] and all(fits(entry, schema["items"]) for entry in value)
    return all(fits(value[name], inner) for name, inner in schema.get("properties", {}).items())


@pytest.mark.parametrize("topic", ["/tick", "/telemetry", "/event", "/command", "/summary"])
def test_every_message_fits_its_schema(stuck_log, topic):
    found = messages(stuck_log, topic)
    assert found and all(fits(body, schema) for schema, body in found)
    assert topic != "/event" or any(body["device"] is None for _, body in found)


def test_our_chunks_are_the_bytes_that_the_mcap_library_writes(monkeypatch):
    """Its index, statistics and checksums too, given the same messages and compression."""
    monkeypatch.setattr(chunks, "ZSTD_LEVEL", 3)
    schemas, ours, theirs = {"/a": ("A", b"{}"), "/b": ("B", b"{ }")}, io.BytesIO(), io.BytesIO()
    writer = chunks.ChunkWriter(ours, "test", Metadata("about", {"key": "value"}), schemas)
    library = Writer(theirs, index_types=IndexType.CHUNK | IndexType.MESSAGE | IndexType.METADATA)
    library.start(library="test")
    library.add_metadata("about", {"key": "value"})
    ids = [library.register_schema(name, "jsonschema", text) for name, text in schemas.values()]
    channels = {
        topic: library.register_channel(topic, "json", k) for topic, k in zip(schemas, ids, strict=True)
    }
    for batch, topic in enumerate(["/a", "/b", "/a", "/b", "/b"]):
        times_ns = [1_800_000_000_000_000_001 + 10 * batch + k for k in range(batch + 1)]
        bodies = [b"[%d]" % 10**k for k in range(batch + 1)]
        for time_ns, body in zip(times_ns, bodies, strict=True):
            writer.add(topic, time_ns, body)
            library.add_message(channels[topic], time_ns, body, time_ns)
        if batch == 2:
            writer.flush(), library.flush()
    writer.finish(), library.finish()
    assert ours.getvalue() == theirs.getvalue()


def test_a_log_of_format_1_still_opens(tmp_path):
    log = load_log(SAMPLE)
    assert log.trouble is None and log.config.wheels.wheel_count == 4
    assert len(log["truth"]["time_s"]) == log.summary["ticks"] == 30
    assert log.commands[0].command["point"]["angle_deg"] == 40
    assert "stuck" in write_report([SAMPLE], tmp_path / "old.html").read_text(encoding="utf-8")


def test_a_file_cut_off_or_damaged_anywhere_gives_true_data_or_a_clear_error(stuck_log, tmp_path):
    data, whole, chance = stuck_log.read_bytes(), load_log(stuck_log)["truth"], random.Random(1)
    places = [0, 3, 8, 40, 900, len(data) - 20, *(chance.randrange(len(data)) for _ in range(12))]
    cut = [data[:place] for place in places]
    path, rows = tmp_path / "hurt.mcap", []
    for hurt in cut + [data[:place] + chance.randbytes(8) + data[place + 8 :] for place in places]:
        path.write_bytes(hurt)
        try:
            log = load_log(path, ["truth"])
        except InputError as error:
            assert "hurt.mcap" in str(error)
            continue
        truth = log.records.get("truth", {name: values[:0] for name, values in whole.items()})
        kept = np.isin(whole["time_s"], truth["time_s"])
        np.testing.assert_array_equal(truth["rate_rad_s"], whole["rate_rad_s"][kept])
        assert kept.all() or log.trouble
        rows.append(kept.sum())
    assert any(0 < count < 1200 for count in rows)


def write_mcap(path, metadata):
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start()
        if metadata:
            writer.add_metadata("gyrostat", metadata)
        writer.add_message(writer.register_channel("/event", "json", 0), 0, b"[]", 0)
        writer.finish()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.mkdir(), "is not a file"),
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.write_text("[loop]"), "not an MCAP file"),
        (lambda path: write_mcap(path, None), "not a gyrostat log"),
        (lambda path: write_mcap(path, {"format_version": "2"}), "upgrade gyrostat"),
        (lambda path: write_mcap(path, {"format_version": "1", "config": "3"}), "config is damaged"),
        (lambda path: write_mcap(path, {"format_version": "1", "config": "{}"}), "did not write"),
    ],
)
def test_a_foreign_file_gets_a_clear_message_and_leaves_nothing_behind(tmp_path, make, message):
    make(path := tmp_path / "x.mcap")
    for read in (load_log, lambda path: write_report([path]), lambda path: export(path, None, None, False)):
        with pytest.raises(InputError, match=message):
            read(path)
    assert set(tmp_path.iterdir()) <= {path}


def test_a_killed_run_keeps_all_but_its_last_second(fsw, scenarios, peer, next_on):
    config = scenarios / "microsat.toml"
    run = fsw.start("run", config, "--in-process", "--realtime", "--telemetry", "*", "--log", "x.mcap")
    listener = peer(zmq.SUB, run.stdout.readline().split()[1])
    alive_s = next_on(listener, "telemetry", lambda body: body["time_s"] > 2.5)["time_s"]
    run.kill()
    run.communicate(timeout=120)  # the writer shares its standard error, so this waits for both

    log = load_log(fsw.folder / "x.mcap")
    assert log.summary is None and "killed" in log.trouble
    assert log["truth"]["time_s"][-1] > alive_s - 1
    assert fsw.json("replay", "x.mcap")["identical"]
    fsw("report", "x.mcap")
    assert "The log stops short" in (fsw.folder / "x.html").read_text(encoding="utf-8")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_raises_an_event_and_the_run_goes_on(fsw, scenarios):
    done = fsw(
        "run", scenarios / "microsat.toml", "--in-process", "--json", "--log", "/dev/full", "--overwrite"
    )
    summary = json.loads(done.stdout)
    assert "the run goes on without a log" in done.stderr
    assert (summary["outcome"], summary["ticks"]) == ("ok", 12000)
    assert "No space" in summary["log_trouble"] and summary["pointing"]["final_error_deg"] < 0.1


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_csv_holds_every_tick_exactly_and_replaces_nothing_unasked(fsw, stuck_log):
    assert len(fsw.json("export", stuck_log, "-o", "x.csv")["files"]) == 5
    rows, ticks = read_csv(fsw.folder / "x.csv"), [row for _, row in messages(stuck_log, "/tick")]
    assert [float(row["time_s"]) for row in rows] == [tick["tick"]["time_s"] for tick in ticks]
    assert [float(row["commands.torque_nm.2"]) for row in rows] == [
        t["commands"]["torque_nm"][1] for t in ticks
    ]
    assert "estimate.rate_rad_s.3" in read_csv(fsw.folder / "x.telemetry.csv")[0]

    (fsw.folder / "x.csv").unlink()
    assert "--overwrite" in fsw("export", stuck_log, "-o", "x.csv", status=2).stderr
    assert not (fsw.folder / "x.csv").exists()
    with pytest.raises(InputError, match="the file being read"):
        export(stuck_log, stuck_log, None, overwrite=True)


def test_a_formula_stays_text_in_the_csv(record):
    path = record({"name": "=1+1", "description": ' @SUM(1),"x"\n-2', "loop.duration_s": 0.1})
    _, (run,) = export(path, None, "run", overwrite=False)
    values = {row["key"]: row["value"] for row in read_csv(run)}
    assert values["config.name"] == "'=1+1"
    assert values["config.description"] == '\' @SUM(1),"x"\n-2'
