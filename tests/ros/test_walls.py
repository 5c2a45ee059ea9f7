"""The occupancy grid, and maps with walls."""

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from gp_steam.srv import SaveMap
from nav_msgs.msg import OccupancyGrid
from std_srvs.srv import Trigger

from gp_steam_tools.ros.rig import LATCHED, OK, wait_for
from gp_steam_tools.ros.tracks import paired, track

WALLS = {"scan.enabled": True, "scan.walls": True, "use_sim_time": True}
FLOOR = {"walls": True, "landmarks": 6, "publish_clock": True, "speed": 4}


def cells(grid):
    """The centres of the occupied cells, and the value at a place."""
    info, corner = grid.info, grid.info.origin.position
    values = np.array(grid.data).reshape(info.height, info.width)
    centres = (np.argwhere(values == 100)[:, ::-1] + 0.5) * info.resolution + [corner.x, corner.y]
    return centres, lambda x, y: values[
        int((y - corner.y) / info.resolution), int((x - corner.x) / info.resolution)
    ]


def drive(rig, seconds):
    robot = rig.start_robot(FLOOR | {"duration": seconds})
    wait_for(lambda: not robot.running, "the drive")
    return rig.status("scan", lambda status: status["used"] >= 10 * seconds - 5)


def test_the_grid_is_latched_saved_reset_and_loaded_again(rig, tmp_path):
    file = tmp_path / "floor.yaml"
    node = rig.start_node(WALLS)
    assert drive(rig, 15)["dropped"] == 0
    assert rig.status("landmarks").level == OK and rig.status("estimator")["patches"] > 2
    grids = rig.record("map", OccupancyGrid, LATCHED)
    grid = grids.latest()
    assert grid.header.frame_id == "map" and grid.info.resolution == pytest.approx(0.05)
    walls, value_at = cells(grid)
    beside = np.abs(walls[(walls[:, 0] > 0) & (walls[:, 0] < 8) & (np.abs(walls[:, 1]) < 1.18), 1])
    assert len(beside) > 100 and np.median(beside) == pytest.approx(1.1, abs=0.04)
    assert (value_at(2.0, 0.0), set(grid.data)) == (0, {-1, 0, 100})

    assert "patches" in rig.call("/gp_steam/save_map", SaveMap, path=str(file)).message
    assert (tmp_path / yaml.safe_load((tmp_path / "grid.yaml").read_text())["image"]).exists()
    assert rig.call("/gp_steam/reset", Trigger).success
    grids.latest(lambda grid: set(grid.data) == {-1})
    assert node.stop() == 0 and "WARN" not in node.log

    rig.start_node(WALLS | {"map.load": file, "map.fixed": True})
    grids.latest(lambda loaded: len(cells(loaded)[0]) > 0.9 * len(walls))
    poses, truth = rig.record("pose", PoseWithCovarianceStamped), rig.record("truth", PoseStamped)
    robot = rig.start_robot(FLOOR | {"duration": 12})
    wait_for(lambda: not robot.running, "the drive")
    found, true = paired(track(poses.messages), track(truth.messages))
    assert len(found) > 20 and np.median(np.linalg.norm(found[:, 1:3] - true[:, 1:3], axis=1)) < 0.05


def test_without_walls_the_topic_is_left_to_a_map_server(rig):
    rig.start_node({"scan.enabled": True})
    wait_for(lambda: rig.node.count_publishers("/landmark_map"), "the node's topics")
    assert rig.node.count_publishers("/map") == 0
