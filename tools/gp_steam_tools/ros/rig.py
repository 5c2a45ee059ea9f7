"""Starts the installed programs and listens to them over DDS, for the scripts and the tests."""

import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import rclpy
from ament_index_python.packages import get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile

T = TypeVar("T")
PATIENCE = 60.0
OK, WARN, ERROR = 0, 1, 2
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def wait_for(condition: Callable[[], T | None], what: str, seconds: float = PATIENCE) -> T:
    """Polls until the condition gives something true, and returns that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds:.0f} s for {what}")
        time.sleep(0.005)
    return result


def seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def installed(program: str) -> str:
    return str(Path(get_package_prefix("gp_steam")) / "lib" / "gp_steam" / program)


def ros_arguments(params: dict[str, Any] | None, extra: Sequence[str] = ()) -> list[str]:
    words = ["--ros-args", *extra]
    for name, value in (params or {}).items():
        words += ["-p", f"{name}:={str(value).lower() if isinstance(value, bool) else value}"]
    return words


class Program:
    """A child process whose output is kept."""

    def __init__(self, command: Sequence[str], output: Path) -> None:
        self.output = output
        with output.open("wb") as file:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file)

    @property
    def log(self) -> str:
        return self.output.read_text(errors="replace")

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def stop(self, how: signal.Signals = signal.SIGINT) -> int:
        self.process.send_signal(how)
        try:
            return self.process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            self.process.kill()
            raise

    def memory_mb(self, field: str = "VmRSS") -> float:
        lines = Path(f"/proc/{self.process.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Recording:
    """A topic's messages. They wait in the middleware until asked for, so no executor has to keep up."""

    def __init__(self, subscription: Any) -> None:
        self.subscription = subscription
        self.taken: list[Any] = []
        #: Seconds at which the middleware received each message.
        self.arrivals: list[float] = []

    @property
    def messages(self) -> list[Any]:
        handle = self.subscription.handle
        with handle:
            while taken := handle.take_message(self.subscription.msg_type, self.subscription.raw):
                self.taken.append(taken[0])
                self.arrivals.append(taken[1]["received_timestamp"] * 1e-9)
        return self.taken

    def drain(self) -> list[Any]:
        """The messages so far, which are then forgotten."""
        messages = self.messages
        self.taken, self.arrivals = [], []
        return messages

    def latest(self, condition: Callable[[Any], Any] = lambda _: True) -> Any:
        """Waits until the newest message meets the condition."""
        what = f"a fitting message on {self.subscription.topic_name}"
        return wait_for(lambda: next(filter(condition, self.messages[-1:]), None), what)

    def next(self, condition: Callable[[Any], Any] = lambda _: True) -> Any:
        """Waits for a message that is yet to come and meets the condition."""
        self.drain()
        return self.latest(condition)


@dataclass
class Status:
    level: int
    message: str
    values: dict[str, str]

    def __getitem__(self, key: str) -> float:
        value = self.values.get(key, "0")
        return float("nan" if value == "unknown" else value)


def statuses(diagnostics: Any) -> dict[str, Status]:
    return {
        status.name: Status(
            ord(status.level), status.message, {pair.key: pair.value for pair in status.values}
        )
        for status in diagnostics.status
    }


class Rig(ExitStack):
    """An rclpy client. Leaving it stops the programs that it started."""

    def __init__(self) -> None:
        super().__init__()
        # A shell's background job ignores SIGINT, and `ros2 launch` would inherit that and never stop.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.programs: list[Program] = []
        context = rclpy.Context()
        rclpy.init(context=context, args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO)
        self.callback(context.try_shutdown)
        # Only the caller is ever spun, since spinning would take the recordings' messages.
        self.node, self.caller = (rclpy.create_node(name, context=context) for name in ("rig", "rig_caller"))
        self.callback(self.node.destroy_node)
        self.callback(self.caller.destroy_node)
        self.executor = SingleThreadedExecutor(context=context)
        self.clients: dict[str, Any] = {}
        self.diagnostics = self.record("/diagnostics", DiagnosticArray)

    def run(self, command: Sequence[str]) -> Program:
        program = Program(command, self.folder / f"{len(self.programs)}.log")
        self.programs.append(program)
        self.callback(program.stop)
        return program

    def start_node(self, params: dict[str, Any] | None = None, extra: Sequence[str] = ()) -> Program:
        node = self.run([installed("gp_steam_node"), *ros_arguments(params, extra)])
        wait_for(lambda: "running on" in node.log or not node.running, "the node to start")
        if not node.running:
            raise RuntimeError(f"the node did not start: {node.log}")
        return node

    def start_robot(self, params: dict[str, Any], extra: Sequence[str] = ()) -> Program:
        return self.run(
            [installed("gp_steam_sim"), *ros_arguments({"wait_for_subscriber": True} | params, extra)]
        )

    def record(self, topic: str, kind: type, qos: QoSProfile | int = 2000, *, raw: bool = False) -> Recording:
        return Recording(self.node.create_subscription(kind, topic, lambda _: None, qos, raw=raw))

    def publisher(self, topic: str, kind: type, qos: QoSProfile | int = 10_000) -> Any:
        """A publisher that somebody already listens to."""
        publisher = self.node.create_publisher(kind, topic, qos)
        wait_for(publisher.get_subscription_count, f"a subscriber to {topic}")
        return publisher

    def call(self, service: str, kind: Any, **fields: Any) -> Any:
        if service not in self.clients:
            self.clients[service] = self.caller.create_client(kind, service)
        wait_for(self.clients[service].service_is_ready, service)
        answer = self.clients[service].call_async(kind.Request(**fields))
        rclpy.spin_until_future_complete(self.caller, answer, self.executor, PATIENCE)
        if not answer.done():
            raise TimeoutError(f"{service} did not answer")
        return answer.result()

    def status(
        self, part: str, condition: Callable[[Status], Any] = lambda _: True, node: str = "gp_steam"
    ) -> Status:
        """Waits for a fresh diagnostic status that meets the condition."""
        name, seen = f"{node}: {part}", list[Status]()

        def look() -> Status | None:
            fresh = [found[name] for found in map(statuses, self.diagnostics.drain()) if name in found]
            seen.extend(fresh)
            return next(filter(condition, fresh), None)

        self.diagnostics.drain()
        try:
            return wait_for(look, name)
        except TimeoutError as error:
            raise TimeoutError(f"{error}; the last was {seen[-1:]}") from None
