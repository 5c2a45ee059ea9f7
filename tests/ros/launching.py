"""Running the launch files and the command-line tools of ROS 2 itself."""

import shutil
import subprocess

import pytest

from gp_steam_tools.ros.rig import PATIENCE, wait_for

needs_ros2 = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 is not on the PATH")


def ros2(*words):
    result = subprocess.run(["ros2", *words], capture_output=True, text=True, timeout=PATIENCE)
    return result.stdout + result.stderr


def launch(rig, file, *arguments):
    program = rig.run(["ros2", "launch", "--noninteractive", "gp_steam", file, *arguments])
    wait_for(lambda: "running on" in program.log or not program.running, "the node")
    return program


def assert_ends_cleanly(program):
    assert program.stop() == 0
    assert "finished cleanly" in program.log and "died" not in program.log


def warnings(program):
    return [line for line in program.log.splitlines() if "WARN" in line or "ERROR" in line]
