"""Declaring and reading launch arguments."""

from collections.abc import Callable
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from .names import resolve

NAMESPACED_TF = ("false", "true for tf and tf_static inside the namespace, as Nav2 has them")


class Given(dict[str, str]):
    """The launch arguments' values."""

    def truth(self, name: str) -> bool:
        word = self[name].lower()
        if word not in ("true", "false", "1", "0"):
            raise ValueError(f"{name}:={self[name]} is not true or false")
        return word in ("true", "1")

    def existing(self, name: str) -> Path:
        path = Path(self[name]).expanduser()
        if not path.exists():
            raise FileNotFoundError(f"{name}:={path} does not exist")
        return path


def describe(
    arguments: dict[str, tuple[str, str]], actions: Callable[[Given], list[Action]]
) -> LaunchDescription:
    """A launch of `actions`, with arguments that each have a default and a meaning."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in arguments.items()
    ]

    def start(context: LaunchContext) -> list[Action]:
        configurations = context.launch_configurations
        given = Given({name: configurations[name] for name in arguments})
        # An including launch may have pushed a namespace, which only its own nodes would get.
        if pushed := configurations.get("ros_namespace"):
            given["namespace"] = resolve(given["namespace"], pushed)
        return actions(given)

    return LaunchDescription([*declared, OpaqueFunction(function=start)])
