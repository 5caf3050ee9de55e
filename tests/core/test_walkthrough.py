"""docs/walkthrough.md, done as a reader would: its files are saved, and its commands run, in an empty folder."""

import re
import shlex
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "walkthrough.md"


def test_every_command_succeeds(fsw):
    for language, block in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        lines = block.splitlines()
        if language == "toml":
            (fsw.folder / lines[0].removeprefix("# ")).write_text(block, encoding="utf-8")
        for line in lines if language == "sh" else ():
            program, *arguments = shlex.split(line)
            assert program == "fsw"
            fsw(*arguments)
    assert (fsw.folder / "compared.html").exists() and (fsw.folder / "trial" / "report.html").exists()
