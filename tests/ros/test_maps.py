"""Saving, loading, resetting and finding the robot."""

from types import SimpleNamespace

import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from gp_steam.msg import LandmarkMap
from gp_steam.srv import SaveMap
from nav_msgs.msg import Path
from std_srvs.srv import Trigger

from driver import Driver, assert_true_map, place, true_pose, write_map
from gp_steam_tools.ros.rig import ERROR, LATCHED, wait_for


def read_map(path):
    return [SimpleNamespace(**landmark) for landmark in yaml.safe_load(path.read_text())["landmarks"]]


def save(rig, path=""):
    return rig.call("/gp_steam/save_map", SaveMap, path=str(path))


def mapped(rig):
    driver = Driver(rig)
    driver.drive(6)
    driver.caught_up()
    return driver


def test_a_map_saved_on_request_localizes_the_next_run(rig, tmp_path):
    file = tmp_path / "map.yaml"
    node = rig.start_node()
    assert "no landmarks" in save(rig, file).message and not file.exists()
    driver = mapped(rig)
    for path, reason in (("", "map.save"), (tmp_path / "no" / "map.yaml", "no/map.yaml")):
        answer = save(rig, path)
        assert not answer.success and reason in answer.message
    assert save(rig, file).success
    assert_true_map(read_map(file))
    node.stop()

    rig.start_node({"map.load": file, "map.fixed": True})
    assert_true_map(rig.record("landmark_map", LandmarkMap, LATCHED).latest().landmarks)
    driver = Driver(rig)
    driver.steps = 300
    driver.drive(3)
    driver.assert_true(driver.caught_up(), tolerance=0.03)


def test_the_map_is_saved_at_shutdown(rig, tmp_path):
    file = tmp_path / "map.yaml"
    node = rig.start_node({"map.save": file, "map.save_interval": 0})
    mapped(rig)
    assert not file.exists()
    assert node.stop() == 0
    assert_true_map(read_map(file))


def test_the_map_is_saved_at_intervals_and_survives_a_reset(rig, tmp_path):
    file = tmp_path / "map.yaml"
    node = rig.start_node({"map.save": file, "map.save_interval": 0.2})
    driver = mapped(rig)
    wait_for(lambda: file.exists() and len(read_map(file)) == 8, "a save")
    assert rig.call("/gp_steam/reset", Trigger).success
    assert not save(rig).success
    assert_true_map(read_map(file))

    for _ in range(30):
        driver.drive(0.1, landmarks=False)
        few = driver.sightings(driver.elapsed)
        few.observations = few.observations[:2]
        driver.landmarks.publish(few)
    driver.caught_up()
    assert node.stop() == 0
    assert len(read_map(file)) == 2
    assert_true_map(read_map(tmp_path / "map.yaml.previous"))


def test_a_run_without_input_leaves_the_file_alone(rig, tmp_path):
    file = write_map(tmp_path / "map.yaml")
    before = file.read_bytes()
    assert rig.start_node({"map.save": file}).stop() == 0
    assert file.read_bytes() == before


def test_a_save_that_fails_is_reported(rig, tmp_path):
    folder = tmp_path / "unplugged"
    folder.mkdir()
    node = rig.start_node({"map.save": folder / "map.yaml", "map.save_interval": 0.2})
    folder.rmdir()
    mapped(rig)
    assert rig.status("estimator", lambda status: "not saved" in status.message).level == ERROR
    assert node.stop() == 1


def test_a_reset_goes_back_to_the_state_at_start_up(rig):
    rig.start_node()
    maps, paths = rig.record("landmark_map", LandmarkMap, LATCHED), rig.record("trajectory", Path)
    driver = mapped(rig)
    assert maps.latest().landmarks and paths.latest().poses
    assert rig.call("/gp_steam/reset", Trigger).success
    assert list(driver.query(5).status) == [0]
    maps.latest(lambda found: not found.landmarks)
    paths.latest(lambda path: not path.poses)

    driver.start, driver.steps = driver.start + 10, 0
    driver.drive(3)
    driver.assert_true(driver.caught_up())


def test_an_initial_pose_stamped_zero_places_the_robot(rig, tmp_path):
    shift = 30 - 20j
    rig.start_node({"map.load": write_map(tmp_path / "map.yaml", shift), "map.fixed": True})
    publisher, driver = rig.publisher("initialpose", PoseWithCovarianceStamped), Driver(rig)
    driver.drive(2, landmarks=False)
    rig.status("estimator", lambda status: status.values["localization"] == "searching")
    assert not driver.poses.messages

    fix = PoseWithCovarianceStamped()
    fix.header.frame_id = "map"
    at, yaw = true_pose(driver.elapsed)
    place(fix.pose.pose.orientation, fix.pose.pose.position, at + shift, yaw)
    fix.pose.covariance[[0, 7, 35]] = 0.25, 0.25, 0.07
    publisher.publish(fix)
    rig.status("estimator", lambda status: status["initial_poses.used"] == 1)
    driver.drive(2, landmarks=False)
    driver.assert_true(driver.caught_up(), shift=shift, tolerance=0.05)


def test_a_robot_that_is_carried_elsewhere_finds_itself_within_three_seconds(rig, tmp_path):
    rig.start_node({"map.load": write_map(tmp_path / "map.yaml"), "map.fixed": True})
    driver = mapped(rig)
    # Half a lap on, while the stamps run on without a gap.
    driver.start, driver.steps = driver.start - 12, driver.steps + 240
    driver.drive(3)
    driver.assert_true(driver.caught_up(), tolerance=0.03)
