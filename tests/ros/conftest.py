import os

import pytest

# scripts/test sets these too; here they keep a bare `pytest` off the network.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.setdefault("ROS_DOMAIN_ID", "87")

from gp_steam_tools.ros.rig import Rig


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros_log"))
    with Rig() as rig:
        yield rig
        for program in rig.programs:
            program.stop()
            print(program.log[-5000:])
            assert "panicked" not in program.log
