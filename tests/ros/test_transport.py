"""Quality of service, static transforms, namespaces and overload."""

import math
import signal
import time

import numpy as np
import pytest
from gp_steam.msg import LandmarkMap, LandmarkObservation, LandmarkObservations
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from tf2_msgs.msg import TFMessage

from driver import STEP, Driver, assert_true_map, stamp, static_transform, tf_message
from gp_steam_tools.ros.rig import ERROR, LATCHED, PATIENCE, seconds, wait_for

BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


def assert_maps_truly(rig, driver):
    driver.drive(6)
    driver.assert_true(driver.caught_up())
    assert_true_map(rig.record("landmark_map", LandmarkMap, LATCHED).latest().landmarks)


def mounted_driver(rig):
    driver = Driver(rig)
    driver.frames["sensor"], driver.mount = "laser", (0.4 + 0.1j, 0.5, 1)
    return driver


LASER = tf_message(static_transform("base_link", "laser", 0.4 + 0.1j, 0.5))


def test_best_effort_publishers_are_heard_under_remapped_names(rig):
    remaps = ["-r", "__ns:=/robot", "-r", "odom:=/base/odom", "-r", "landmarks:=/base/landmarks"]
    rig.start_node(extra=[*remaps, "-r", "pose:=/base/pose"])
    driver = Driver(rig, namespace="/base", qos=BEST_EFFORT)
    driver.drive(3, speed=3)
    driver.assert_true(driver.caught_up())
    for part in ("odom", "landmarks"):
        assert rig.status(part, node="robot/gp_steam")["used"] > 40


def test_reliable_and_best_effort_publishers_on_one_topic_are_each_heard_once(rig):
    rig.start_node()
    casual, driver = rig.publisher("odom", Odometry, BEST_EFFORT), Driver(rig)
    wait_for(lambda: driver.odom.get_subscription_count() == 2, "both subscriptions")
    for _ in range(20):
        driver.drive(2 * STEP)
        casual.publish(driver.odometry(driver.elapsed + 0.01))
    driver.odom.publish(driver.odometry(driver.elapsed))
    rig.status("odom", lambda status: status["messages"] >= 61)
    assert rig.status("odom")["messages"] == 61


@pytest.mark.parametrize("stalled", [False, True])
def test_nothing_of_a_reliable_burst_is_lost(rig, stalled):
    node = rig.start_node()
    driver = Driver(rig)
    driver.drive(1)
    driver.caught_up()
    times = [1 + step * 0.02 for step in range(5000)]
    odometry = [serialize_message(driver.odometry(elapsed)) for elapsed in times]
    sightings = [serialize_message(driver.sightings(elapsed)) for elapsed in times[::5]]
    if stalled:
        node.process.send_signal(signal.SIGSTOP)
    try:
        for step, message in enumerate(odometry):
            driver.odom.publish(message)
            if step % 5 == 0:
                driver.landmarks.publish(sightings[step // 5])
    finally:
        node.process.send_signal(signal.SIGCONT)
    for part, count in (("odom", 5020), ("landmarks", 8 * 1010)):
        status = rig.status(part, lambda status, count=count: status["used"] + status["dropped"] == count)
        assert status["dropped"] == 0, status


@pytest.mark.parametrize("qos", [100, BEST_EFFORT], ids=["reliable", "best_effort"])
def test_volatile_static_transforms_are_received(rig, qos):
    rig.start_node()
    publisher, driver = rig.publisher("/tf_static", TFMessage, qos), mounted_driver(rig)
    rig.status("estimator")
    publisher.publish(LASER)
    assert_maps_truly(rig, driver)


def test_a_chain_latched_before_the_node_started_places_an_upside_down_sensor(rig):
    links = [
        static_transform("/base_link", "mast", 0.3 + 0j, math.pi / 2),
        static_transform("mast", "/laser", 0.2 + 0j, math.pi / 2, upside_down=True),
    ]
    for link in links:
        rig.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(tf_message(link))
    rig.start_node()
    rig.status("estimator", lambda status: status["transforms.used"] == 2)
    driver = Driver(rig)
    driver.frames = {"odom": "/odom", "base": "/base_link", "sensor": "laser"}
    driver.mount = (0.3 + 0.2j, math.pi, -1)
    assert_maps_truly(rig, driver)


def test_sightings_wait_for_their_transform(rig):
    rig.start_node()
    publisher, driver = rig.publisher("/tf_static", TFMessage, LATCHED), mounted_driver(rig)
    driver.drive(0.5, speed=1)
    publisher.publish(LASER)
    assert_maps_truly(rig, driver)
    assert rig.status("landmarks", lambda status: status["waiting"] == 0)["used"] == 8 * 65
    assert rig.status("estimator")["transforms.received"] == 1


def test_two_sensors_on_one_topic_use_their_own_mounts(rig):
    rig.start_node()
    rear = static_transform("base_link", "rear", -0.5 + 0j, math.pi)
    rig.publisher("/tf_static", TFMessage, LATCHED).publish(tf_message(*LASER.transforms, rear))
    driver = Driver(rig)
    for frame, mount in [("laser", (0.4 + 0.1j, 0.5, 1)), ("rear", (-0.5 + 0j, math.pi, 1))] * 15:
        driver.frames["sensor"], driver.mount = frame, mount
        driver.drive(2 * STEP)
    assert_maps_truly(rig, driver)
    assert rig.status("landmarks")["dropped"] == 0


def test_without_a_transform_the_parameter_stands_in(rig):
    rig.start_node({"sensor.pose": [0.4, 0.1, 0.5]})
    assert_maps_truly(rig, mounted_driver(rig))


def test_without_any_mount_a_warning_names_both_frames(rig):
    node = rig.start_node()
    driver = Driver(rig)
    driver.frames["sensor"] = "laser"
    assert_maps_truly(rig, driver)
    assert any("laser" in line and "base_link" in line for line in node.log.splitlines())
    assert "laser" in rig.status("estimator").message


def test_map_to_odom_stays_ahead_of_odometry_in_a_gap_of_landmarks(rig):
    rig.start_node({"use_sim_time": True})
    tf, driver = rig.record("/tf", TFMessage), Driver(rig, clock=True)
    driver.drive(3)
    for _ in range(10):
        driver.drive(1, landmarks=False)
        # A lookup needs a transform on either side of its stamp, here also of the next odometry's.
        ahead = driver.start + driver.elapsed + 2 * STEP
        tf.latest(lambda message, ahead=ahead: seconds(message.transforms[0].header.stamp) >= ahead)
    stamps = [seconds(message.transforms[0].header.stamp) for message in tf.messages]
    assert np.all(np.diff(stamps) > 0)


def test_two_robots_share_only_tf_and_diagnostics(rig):
    names = {}
    for robot in ("one", "two"):
        rig.start_node({"scan.enabled": True, "frames.map": f"{robot}/map"}, ["-r", f"__ns:=/{robot}"])
        rig.status("estimator", node=f"{robot}/gp_steam")
        # The graph travels apart from the messages, and may come after them.
        place = ("gp_steam", f"/{robot}")
        nodes = rig.node.get_node_names_and_namespaces
        wait_for(lambda place=place, nodes=nodes: place in nodes(), f"{robot} in the graph")
        kinds = ("publisher", "subscriber", "service")
        lists = [getattr(rig.node, f"get_{kind}_names_and_types_by_node")(*place) for kind in kinds]
        names[robot] = {name for found in lists for name, _ in found}
    assert names["one"] & names["two"] == {"/tf", "/tf_static", "/diagnostics", "/rosout"}

    one, two = Driver(rig, namespace="/one"), Driver(rig, namespace="/two", start=5000)
    for driver, duration in ((one, 2), (two, 4)):
        driver.drive(duration)
    for driver in (one, two):
        driver.assert_true(driver.caught_up())
    assert two.caught_up().header.frame_id == "two/map"


def test_input_faster_than_the_solver_is_shed_and_output_stays_on_time(rig):
    node = rig.start_node({"window": 60, "knots.spacing": 0})
    driver = Driver(rig)
    driver.drive(1)
    driver.caught_up()
    crowd = [LandmarkObservation(id=100 + number, range=5.0, bearing=number / 50) for number in range(150)]
    message = LandmarkObservations(observations=crowd)
    message.header.frame_id = "base_link"
    data = bytearray(serialize_message(message))
    driver.poses.drain()
    began, sent = time.monotonic(), 0
    # How soon the queue is full depends on the machine, so this goes on until it is.
    while (elapsed := time.monotonic() - began) < 5 or sent % 100 or "messages shed" not in node.log:
        assert elapsed < PATIENCE
        sent += 1
        data[:12] = serialize_message(stamp(driver.start + 1 + 0.1 * sent))
        driver.landmarks.publish(bytes(data))
        time.sleep(0.0003)
    assert len(driver.poses.messages) >= 9 * elapsed
    status = rig.status("landmarks", lambda status: status["shed"] > 0 and status["messages"] == sent + 10)
    assert status.level == ERROR and "shed" in status.message
    assert node.memory_mb("VmHWM") < 400


def test_a_message_past_the_size_limit_is_refused(rig):
    rig.start_node()
    driver = Driver(rig)
    huge = driver.sightings(0)
    huge.observations *= 1000
    driver.landmarks.publish(huge)
    assert_maps_truly(rig, driver)
    assert rig.status("landmarks")["dropped.too_large"] == 8000
