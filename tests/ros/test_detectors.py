"""Other packages' detections, live and from bags."""

import json
import subprocess
from functools import partial

import pytest
from gp_steam.msg import LandmarkMap, LandmarkObservation, LandmarkObservations
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from tf2_msgs.msg import TFMessage

import detectors
from driver import LANDMARKS, Driver, tf_message
from gp_steam_tools.ros.rig import ERROR, LATCHED, installed, wait_for
from test_transport import BEST_EFFORT
from test_woods import SIGHTINGS, WOODS, needs_woods

POINT_FORMS = [detectors.pose_array, detectors.markers, detectors.marker_list, detectors.cloud]


def kind_of(form):
    return type(form(LandmarkObservations(observations=[LandmarkObservation()])))


class Detector(Driver):
    def __init__(self, rig, form, **options):
        self.form = form
        super().__init__(rig, kind=kind_of(form), **options)

    def sightings(self, elapsed):
        return self.form(super().sightings(elapsed))


def start_with_camera(rig, params=None):
    node = rig.start_node(params)
    mount = tf_message(detectors.optical_mount("base_link"))
    rig.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(mount)
    rig.status("estimator", lambda status: status["transforms.used"])
    return node


def mapped(rig):
    return (
        rig.record("landmark_map", LandmarkMap, LATCHED)
        .latest(lambda found: len(found.landmarks) == 8)
        .landmarks
    )


@pytest.mark.parametrize("form", POINT_FORMS)
def test_the_topics_type_says_how_landmarks_are_read(rig, form):
    node = start_with_camera(rig)
    driver = Detector(rig, form)
    driver.drive(6)
    driver.assert_true(driver.caught_up())
    assert rig.status("landmarks", lambda status: status["used"] == 8 * 60)["received"] == 8 * 60
    places = [complex(each.x, each.y) for each in mapped(rig)]
    assert all(min(abs(place - true) for place in places) < 0.02 for true in LANDMARKS.values())
    assert "WARN" not in node.log


def test_the_node_subscribes_at_once_and_follows_a_change_of_detector(rig):
    node = start_with_camera(rig)
    (subscription,) = wait_for(
        lambda: rig.node.get_subscriptions_info_by_topic("/landmarks"), "a subscription"
    )
    assert subscription.topic_type == "gp_steam/msg/LandmarkObservations"
    steps = 0
    for form in (detectors.pose_array, detectors.cloud, lambda message: message):
        driver = Detector(rig, form, qos=BEST_EFFORT if steps else 100)
        driver.steps = steps
        used = rig.status("landmarks")["used"]
        driver.drive(2, speed=4)
        steps = driver.steps
        rig.status("landmarks", lambda status, used=used: status["used"] > used + 8 * 10)
        rig.node.destroy_publisher(driver.landmarks)
        rig.status("landmarks", lambda status: status["publishers"] == 0)
    assert "ERROR" not in node.log and "WARN" not in node.log


def test_tags_on_tf_are_sightings_with_ids(rig):
    start_with_camera(rig, {"landmarks.tf_prefix": f'"{detectors.TAG_PREFIX}"'})
    driver = Driver(rig)
    tf = rig.publisher("/tf", TFMessage)

    def show_tags():
        driver.drive(0.1, landmarks=False)
        tf.publish(detectors.tags(driver.sightings(driver.elapsed)))

    wait_for(lambda: show_tags() or rig.status("landmarks")["received"], "the node to hear /tf")
    for _ in range(50):
        show_tags()
    driver.assert_true(driver.caught_up())
    assert {each.id: complex(each.x, each.y) for each in mapped(rig)} == pytest.approx(LANDMARKS, abs=0.02)
    assert rig.status("landmarks", lambda status: status["messages"] > 50).values["topic"] == "/tf"


@pytest.mark.parametrize("beams", [360, 30_000])
def test_a_raw_lidar_cloud_is_called_so(rig, beams):
    node = rig.start_node()
    driver = Detector(rig, partial(detectors.raw_cloud, beams=beams))
    driver.drive(1, speed=1)
    status = rig.status("landmarks", lambda status: status["dropped.raw_cloud"] == 10 * beams)
    assert status.level == ERROR and "raw lidar" in status.message and "raw lidar" in node.log
    driver.assert_true(driver.caught_up())


def rewrite(
    source, destination, *, odometry=None, landmarks=None, topic="/landmarks", store=Stores.ROS2_JAZZY
):
    """Copies a bag with its odometry or its sightings in another form. Transforms go to /tf."""
    forms = {"/odom": (Odometry, odometry), "/landmarks": (LandmarkObservations, landmarks)}
    forms["/imu"] = (None, None)
    forms["/tf_static"] = (
        TFMessage,
        lambda links: tf_message(*links.transforms, detectors.optical_mount("laser")),
    )
    connections, jazzy, types = {}, get_typestore(Stores.ROS2_JAZZY), get_typestore(store)
    with (
        Reader(source) as reader,
        Writer(destination, version=8, storage_plugin=StoragePlugin.MCAP) as writer,
    ):
        for connection, nanos, original in reader.messages():
            name, kind, data, (old_type, form) = (
                connection.topic,
                connection.msgtype,
                original,
                forms[connection.topic],
            )
            if form:
                message = form(deserialize_message(bytes(data), old_type))
                kind = f"{type(message).__module__.split('.')[0]}/msg/{type(message).__name__}"
                data = serialize_message(message)
                if store != Stores.ROS2_JAZZY:
                    data = types.serialize_cdr(jazzy.deserialize_cdr(data, kind), kind)
                if name != "/tf_static":
                    name = "/tf" if isinstance(message, TFMessage) else topic
            if name not in connections:
                connections[name] = writer.add_connection(
                    name, kind, msgdef="\n", rihs01="RIHS01_" + "0" * 64
                )
            writer.write(connections[name], nanos, data)


def solve(bag, *arguments, check=True):
    out = bag.parent / "out"
    command = [installed("gp_steam"), "solve", bag, "--out", out, *arguments]
    ran = subprocess.run(command, check=check, capture_output=True, text=True)
    return json.loads((out / "summary.json").read_text()) if check else {}, ran.stderr


def count_without_ids(bag):
    return solve(bag, "-p", "landmarks.use_ids:=false", "-p", "noise_from:=parameters")[0]["landmarks"]


@pytest.fixture
def simulated(tmp_path):
    subprocess.run(
        [installed("gp_steam"), "simulate", "--out", tmp_path / "sim", "--duration", "5"], check=True
    )
    return tmp_path / "sim" / "bag"


def test_offline_a_detectors_topic_is_taken_only_by_its_name(simulated, tmp_path):
    rewrite(simulated, tmp_path / "bag", landmarks=detectors.pose_array, topic="/aruco_poses")
    summary, said = solve(tmp_path / "bag")
    assert summary["landmarks"] == 0 and "-r landmarks:=/aruco_poses" in said
    assert solve(tmp_path / "bag", "-r", "landmarks:=/aruco_poses")[0]["landmarks"] == count_without_ids(
        simulated
    )


def test_markers_from_before_humble_are_read(simulated, tmp_path):
    rewrite(simulated, tmp_path / "bag", landmarks=detectors.markers, store=Stores.ROS2_GALACTIC)
    assert solve(tmp_path / "bag")[0]["landmarks"] == count_without_ids(simulated)


@pytest.mark.parametrize(("beams", "is_solved"), [(720, True), (140_000, False)])
def test_offline_a_raw_lidar_cloud_is_called_so(simulated, tmp_path, beams, is_solved):
    rewrite(simulated, tmp_path / "bag", landmarks=partial(detectors.raw_cloud, beams=beams))
    assert "raw lidar" in solve(tmp_path / "bag", check=is_solved)[1]


@needs_woods
@pytest.mark.parametrize("form", [*POINT_FORMS, detectors.tags])
def test_woods_in_a_detectors_form_with_odometry_only_on_tf(tmp_path, form):
    rewrite(WOODS / "bag", tmp_path / "bag", odometry=detectors.odometry_transform, landmarks=form)
    prefix = ["-p", f"landmarks.tf_prefix:={detectors.TAG_PREFIX}"] if form is detectors.tags else []
    for mode, estimate in (("window", "newest"), ("batch", "smoothed")):
        summary, _ = solve(tmp_path / "bag", "--mode", mode, "--truth", WOODS / "truth.tum", *prefix)
        error = summary["errors"][estimate]["aligned"]["position_rmse"]
        print(f"{form.__name__}, {mode}: {summary['landmarks']} landmarks, {error:.4f} m")
        assert (summary["landmarks"], summary["counts"]["sightings"]["received"]) == (17, SIGHTINGS)
        assert summary["counts"]["odometry"]["used"] > 12_500 and error <= 0.035
