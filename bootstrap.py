"""Run gyrostat from a checkout with nothing but Python. It keeps what it needs in .venv.

python bootstrap.py run pyramid     any `fsw` command
python bootstrap.py test            the tests; further arguments go to pytest
python bootstrap.py install EXTRA   add extras: basilisk, cluster, dev, test, testing
"""

import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
STAMP = VENV / "gyrostat.json"


def install(extras: "list[str]") -> None:
    """Install the checkout with these extras, unless that was done and pyproject.toml has not changed."""
    project = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    done = json.loads(STAMP.read_text()) if STAMP.exists() and PYTHON.exists() else {}
    wanted = {"project": project, "extras": sorted({*extras, *done.get("extras", [])})}
    if done == wanted:
        return
    print(f"Installing into {VENV}; this takes a minute or so, once.", file=sys.stderr, flush=True)
    if not done and subprocess.call([sys.executable, "-m", "venv", str(VENV)], stdout=sys.stderr):
        sys.exit("Could not make .venv. On Debian or Ubuntu: sudo apt install python3-venv")
    target = f".[{','.join(wanted['extras'])}]" if wanted["extras"] else "."
    # Python makes the bytecode of each module as it is first imported, and most of SciPy and Plotly never is.
    pip = [str(PYTHON), "-m", "pip", "install", "-q", "--no-compile", "--disable-pip-version-check"]
    if subprocess.call([*pip, "-e", target], cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed. Check the network and try again, or delete .venv to start afresh.")
    STAMP.write_text(json.dumps(wanted))


def become(*arguments: str) -> None:
    """Hand the process over, so that signals reach the program that has wheels to stop."""
    command = [str(PYTHON), "-m", *arguments]
    if os.name != "nt":
        os.execv(PYTHON, command)
    process = subprocess.Popen(command)
    while process.poll() is None:
        try:
            process.wait()
        except KeyboardInterrupt:  # the child got it too, and is shutting down
            continue
    sys.exit(process.returncode)


def main(arguments: "list[str]") -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"gyrostat needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    if not arguments:
        print(__doc__)
    elif arguments[0] == "install":
        install(arguments[1:])
    elif arguments[0] == "test":
        install(["test"])
        os.chdir(ROOT)
        become("pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal", *arguments[1:])
    else:
        install([])
        become("fsw", *arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
