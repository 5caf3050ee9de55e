"""A function running in a Python process of its own, which cannot outlive its parent.

The child watches a pipe, which closes however the parent ends, SIGKILL included. It is
outside the terminal's process group, so Ctrl-C reaches the parent alone and the parent shuts down in order.
"""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue
from typing import Any, BinaryIO

GRACE_S = 10.0  # how long a child may tidy up after its parent has gone

# The pipe is moved off standard input. On Windows, loading a library such as NumPy's looks at standard input,
# and hangs while another thread is waiting on it. Anywhere, a stray `input()` would eat the parent's messages.
_BOOT = (
    "import json, os, sys; pipe = open(os.dup(0), 'rb'); os.dup2(os.open(os.devnull, os.O_RDONLY), 0); "
    "job = json.loads(pipe.readline()); "
    "sys.path[:] = job['path']; from drivers.runtime.child import _run; _run(job, pipe)"
)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Parent:
    """The child's view of its parent."""

    def __init__(self) -> None:
        self.gone = threading.Event()  # set when the child should finish
        self._messages: SimpleQueue[bytes] = SimpleQueue()
        self._pipe = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)  # stray prints must not be taken for an answer

    def answer(self, value: Any) -> None:
        with suppress(OSError):
            self._pipe.write(json.dumps(value) + "\n")
            self._pipe.flush()

    def receive(self) -> Any:
        """Wait for the parent's next `child.send`. None when the parent has gone."""
        line = self._messages.get()
        return json.loads(line) if line.endswith(b"\n") else None

    def _watch(self, pipe: BinaryIO) -> None:
        for line in pipe:
            self._messages.put(line)
        self._messages.put(b"")
        self.gone.set()
        time.sleep(GRACE_S)
        os._exit(1)


class Child:
    """Starts `function(parent, **arguments)`, named as "package.module:function". Arguments are JSON."""

    def __init__(self, function: str, **arguments: Any) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, function],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self.process.stdin and self.process.stdout
        self._stdin, self._stdout = self.process.stdin, self.process.stdout
        self.send(
            {"path": [str(folder) for folder in sys.path], "function": function, "arguments": arguments}
        )

    def send(self, value: Any) -> None:
        """For the child's next `parent.receive`. If the child has ended, `answer` will say so."""
        with suppress(OSError):
            self._stdin.write(json.dumps(value).encode() + b"\n")
            self._stdin.flush()

    def answer(self) -> Any:
        """Wait for the child's next `parent.answer`. None if it ended first."""
        line = self._stdout.readline()
        return json.loads(line) if line.endswith(b"\n") else None

    def running(self) -> bool:
        return self.process.poll() is None

    def close(self, patience_s: float = 1.0) -> None:
        with suppress(OSError):
            self._stdin.close()
        try:
            self.process.wait(patience_s)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._stdout.close()


def _run(job: dict[str, Any], pipe: BinaryIO) -> None:
    parent = Parent()
    module, _, name = job["function"].partition(":")
    if os.name == "nt":  # a second guard against that hang, since no test runs there
        import_module("scipy.linalg")
        import_module(module)
    threading.Thread(target=parent._watch, args=[pipe], daemon=True).start()
    getattr(import_module(module), name)(parent, **job["arguments"])
    os._exit(0)  # the function has closed what matters; unloading Numba would take longer than a short run
