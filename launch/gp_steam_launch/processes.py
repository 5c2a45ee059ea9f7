"""Starting this package's programs, one after another."""

import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from launch import Action, LaunchContext
from launch.actions import ExecuteProcess
from launch.events.process import ProcessExited
from launch.logging import launch_config

OnExit = Callable[[ProcessExited, LaunchContext], list[Action]]


def afterwards(actions: Sequence[Action]) -> OnExit:
    """For a process's `on_exit`: these actions, unless it ended because the whole launch is ending."""
    return lambda _, context: [] if context.is_shutdown else list(actions)


def program(module: str, arguments: Sequence[str], then: Sequence[Action] = ()) -> ExecuteProcess:
    return ExecuteProcess(
        cmd=[sys.executable, "-m", f"{__package__}.{module}", *arguments],
        cwd=str(Path(__file__).parent.parent),
        name=module,
        output="screen",
        on_exit=afterwards(then),
    )


def scratch_file(name: str) -> Path:
    """A new file's place among this launch's logs. A launch may include ours once for each robot."""
    return Path(tempfile.mkdtemp(prefix="gp_steam_", dir=launch_config.log_dir)).absolute() / name
