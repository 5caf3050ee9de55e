"""Opens the sockets, and the console, that a run was asked to have."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

from drivers.runtime.child import Child
from fsw.ground.remote import protocol
from fsw.ground.remote.commander import Commander
from fsw.ground.remote.publisher import Publisher
from fsw.ground.remote.sockets import Sockets
from fsw.loop import Loop, Watcher
from hil_configs.errors import InputError
from hil_configs.schema.config import Config


class Station:
    """Binds at once, so that a port in use is reported before anything moves. Give `watchers` to `fly`."""

    def __init__(
        self,
        config: Config,
        *,
        telemetry: str | None = None,
        commands: str | None = None,
        console: bool = False,
        console_port: int | None = None,
        hardware: bool = False,
    ) -> None:
        self.telemetry = self.commands = self.console = None
        self.watchers: list[Callable[[Loop], Watcher]] = []
        with ExitStack() as stack:
            self._sockets = sockets = Sockets()
            children = stack.enter_context(ExitStack())  # closed last, so that the console hears the end
            stack.callback(sockets.close)
            if telemetry is not None:
                self.telemetry = sockets.bind(sockets.telemetry, telemetry, "--telemetry")
            if commands is not None:
                self.commands = sockets.bind(sockets.commands, commands, "--commands")
            if console:
                self.console = self._start_console(children, console_port)
            if self.telemetry or console:
                self.watchers.append(lambda loop: Publisher(loop, sockets, config, hardware))
            if self.commands or console:
                self.watchers.append(lambda loop: Commander(loop, sockets, config))
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def publish_summary(self, summary: dict[str, Any]) -> None:
        self._sockets.publish(protocol.SUMMARY, {"summary": summary})

    def notices(self) -> list[str]:
        """Where to find the run."""
        addresses = {"Console": self.console, "Telemetry": self.telemetry, "Commands": self.commands}
        lines = [f"{title:10}{address}" for title, address in addresses.items() if address]
        if self.telemetry and not self.console:
            commands = f" --commands {self.commands}" if self.commands else ""
            lines.append(f"{'':10}watch it with: fsw console --telemetry {self.telemetry}{commands}")
        if self.commands and not protocol.is_local(self.commands):
            lines.append(f"{'':10}anyone who can reach {self.commands} can command the wheels")
        return lines

    def _start_console(self, children: ExitStack, port: int | None) -> str:
        sockets = self._sockets
        child = Child(
            "fsw.ground.console.server:serve_as_child",
            telemetry=sockets.bind_privately(sockets.telemetry),
            commands=sockets.bind_privately(sockets.commands),
            port=port,
        )
        children.callback(child.close, 3.0)
        answer = child.answer() or {"error": "the console did not start; check the installation"}
        if "error" in answer:
            raise InputError(answer["error"])
        return str(answer["url"])
