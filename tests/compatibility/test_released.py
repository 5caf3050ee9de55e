"""What worked with the first release, c1b8f52, still does. surface.py says how its list was made."""

import json
import math
import tomllib
from pathlib import Path

import pytest

from hil_configs import load_config
from tests.compatibility import surface

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken(part, still_works=lambda then, now: then == now):
    now = getattr(surface, part)()
    now = now if isinstance(now, dict) else dict.fromkeys(now)
    return {
        key: (then, now.get(key, "gone"))
        for key, then in RELEASED[part].items()
        if key not in now or not still_works(then, now[key])
    }


def takes_the_same_calls(then, now):
    if then is None or now is None:
        return then is None
    kept = {name: (kind, default) for name, kind, default in now}
    in_order = [name for name, kind, _ in then if kind in BY_POSITION]
    added = [each for each in now if each[0] not in {name for name, *_ in then}]
    return (
        [name for name, kind, _ in now if kind in BY_POSITION][: len(in_order)] == in_order
        and all(name in kept and kept[name][0] in (kind, "POSITIONAL_OR_KEYWORD") for name, kind, _ in then)
        and all(default in (None, kept[name][1]) for name, _, default in then)
        and all(default is not None or kind.startswith("VAR_") for _, kind, default in added)
    )


def takes_the_same_values(then, now):
    def is_as_wide(old, new):
        return all(
            new[bound] <= old.get(bound, -math.inf)
            if bound in surface.LOWER_BOUNDS
            else new[bound] >= old.get(bound, math.inf)
            for bound in new
        )

    return now["required"] <= then["required"] and all(
        form in now["forms"] and is_as_wide(bounds, now["forms"][form])
        for form, bounds in then["forms"].items()
    )


@pytest.mark.parametrize("part", ["python_names", "bridge_messages"])
def test_every_function_class_and_message_takes_the_arguments_that_it_took(part):
    assert broken(part, takes_the_same_calls) == {}


@pytest.mark.parametrize("part", ["step_fields", "kinds", "outputs", "samples"])
def test_nothing_has_gone_or_changed_shape(part):
    """Each sample is put to use by the tests of its format. Here, none has been edited to pass them."""
    assert broken(part) == {}


def test_every_command_line_is_still_understood():
    assert (
        broken(
            "command_line", lambda then, now: now[0] == then[0] and now[1] <= then[1] and now[2] >= then[2]
        )
        == {}
    )
    commands = {key.split(" ")[1] for key in RELEASED["command_line"]}
    added = {
        key: traits for key, traits in surface.command_line().items() if key not in RELEASED["command_line"]
    }
    assert not [key for key, (_, required, _) in added.items() if required and key.split(" ")[1] in commands]


def test_every_config_key_takes_what_it_took_and_no_new_one_is_required():
    assert broken("config_keys", takes_the_same_values) == {}
    then = RELEASED["config_keys"]
    added = {key: traits for key, traits in surface.config_keys().items() if key not in then}
    assert not [key for key, traits in added.items() if traits["required"] and key.rpartition(".")[0] in then]


def test_a_copy_of_any_shipped_file_still_loads(tmp_path):
    for name, text in RELEASED["shipped_files"].items():
        (tmp_path / f"my_{name}.toml").write_text(text, encoding="utf-8")
        assert load_config(tmp_path / f"my_{name}.toml").description == tomllib.loads(text)["description"]


@pytest.mark.parametrize(
    "now",
    [
        [["b", "POSITIONAL_OR_KEYWORD", "1"], ["a", "POSITIONAL_OR_KEYWORD", "1"]],
        [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"]],
        [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "2"]],
        [
            ["a", "POSITIONAL_OR_KEYWORD", None],
            ["b", "POSITIONAL_OR_KEYWORD", "1"],
            ["c", "KEYWORD_ONLY", None],
        ],
    ],
    ids=["swapped", "now by keyword", "another default", "a new one required"],
)
def test_a_changed_signature_would_be_noticed(now):
    assert not takes_the_same_calls(surface.parameters(lambda a, b=1: None), now)
