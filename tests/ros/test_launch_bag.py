"""`node.launch.py bag:=`, with rosbag2's own player."""

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from gp_steam.msg import LandmarkMap
from nav_msgs.msg import Path
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from driver import LONG_AGO, STEP, Driver, assert_true_map, stamp, static_transform, tf_message, true_pose
from gp_steam_tools.ros.rig import LATCHED, PATIENCE, wait_for
from launching import assert_ends_cleanly, launch, needs_ros2, warnings

pytestmark = needs_ros2
rosbag2_py = pytest.importorskip("rosbag2_py", reason="rosbag2 is not installed")

PLAYER_ENDED = "[player-2]: process has"
STEPS = 60
MOUNT = (0.4 + 0.1j, 0.5)


class Script(Driver):
    """The drive's messages, with nobody to send them to."""

    def __init__(self, start):
        self.start, self.mount = start, (*MOUNT, 1)
        self.frames = {"odom": "odom", "base": "base_link", "sensor": "laser"}


def drive(prefix="", tf_prefix="", start=LONG_AGO):
    """Rows of a time, a topic and a message. The sensor's mount is sent once, at the very start."""
    script = Script(start)
    rows = [(start, f"{tf_prefix}/tf_static", tf_message(static_transform("base_link", "laser", *MOUNT)))]
    for elapsed in (step * STEP for step in range(STEPS)):
        rows.append((start + elapsed, f"{prefix}/odom", script.odometry(elapsed)))
        rows.append((start + elapsed, f"{prefix}/landmarks", script.sightings(elapsed)))
    return rows


def throughout(topic, message):
    return [(LONG_AGO + step * STEP, topic, message) for step in range(STEPS)]


def write_bag(folder, rows, storage="mcap"):
    writer = rosbag2_py.SequentialWriter()
    writer.open(rosbag2_py.StorageOptions(str(folder), storage), rosbag2_py.ConverterOptions("", ""))
    for number, (topic, kind) in enumerate({topic: type(message) for _, topic, message in rows}.items()):
        name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
        writer.create_topic(rosbag2_py.TopicMetadata(number, topic, name, "cdr"))
    for time, topic, message in sorted(rows, key=lambda row: row[0]):
        writer.write(topic, serialize_message(message), round(time * 1e6) * 1000)
    writer.close()
    return folder


def play(rig, bag, *arguments):
    program = launch(rig, "node.launch.py", f"bag:={bag}", *arguments)
    wait_for(lambda: PLAYER_ENDED in program.log, "the bag to end")
    return program


def assert_nothing_was_lost(rig, program, namespace=""):
    node = f"{namespace}/gp_steam".lstrip("/")
    assert [rig.status(part, node=node)["messages"] for part in ("odom", "landmarks")] == [STEPS, STEPS]
    assert rig.status("estimator", node=node)["resets"] == 0
    # The map is true only if the mount was known from the first sighting.
    assert_true_map(rig.record(f"{namespace}/landmark_map", LandmarkMap, LATCHED).latest().landmarks)
    assert_ends_cleanly(program)


@pytest.mark.parametrize("bare", [False, True], ids=["folder", "file"])
@pytest.mark.parametrize(("storage", "suffix"), [("mcap", "mcap"), ("sqlite3", "db3")])
def test_every_message_of_a_bag_arrives(rig, tmp_path, storage, suffix, bare):
    bag = write_bag(tmp_path / "a bag", drive(), storage)
    program = play(rig, next(bag.glob(f"*.{suffix}")) if bare else bag)
    assert "running on /clock" in program.log
    assert warnings(program) == []
    assert_nothing_was_lost(rig, program)


def test_a_bag_with_odometry_only_on_tf_is_not_held_up(rig, tmp_path):
    rows = [row for row in drive() if row[1] != "/odom"]
    for elapsed in (step * STEP for step in range(STEPS)):
        link = static_transform("odom", "base_link", *true_pose(elapsed))
        link.header.stamp = stamp(LONG_AGO + elapsed)
        rows.append((LONG_AGO + elapsed, "/tf", tf_message(link)))
    program = play(rig, write_bag(tmp_path / "bag", rows))
    assert warnings(program) == []
    assert rig.status("landmarks")["messages"] == STEPS


def test_a_bag_may_start_at_time_zero(rig, tmp_path):
    program = play(rig, write_bag(tmp_path / "bag", drive(start=0.0)))
    assert "may be lost" not in program.log
    assert rig.status("odom")["messages"] == STEPS


def test_old_outputs_and_a_recorded_clock_are_left_out(rig, tmp_path):
    old = {"pose": PoseWithCovarianceStamped(), "trajectory": Path(), "landmark_map": LandmarkMap()}
    rows = drive() + throughout("/clock", Clock(clock=stamp(5.0))) + throughout("/note", String(data="kept"))
    rows += throughout("/tf", tf_message())
    for name, message in old.items():
        rows += throughout(f"/{name}", message) + throughout(f"/other/{name}", message)
    poses, others = (rig.record(topic, PoseWithCovarianceStamped) for topic in ("/pose", "/other/pose"))
    notes = rig.record("/note", String)
    program = play(rig, write_bag(tmp_path / "bag", rows))
    assert {pose.header.frame_id for pose in poses.messages} == {"map"}
    assert notes.messages and not others.messages
    (warning,) = warnings(program)
    assert "map → odom" in warning and "publish_tf" in warning
    assert_nothing_was_lost(rig, program)


@pytest.mark.parametrize("namespaced_tf", [False, True])
@pytest.mark.parametrize("recorded_in", ["", "/robot1"])
def test_a_node_in_a_namespace_hears_the_bag(rig, tmp_path, recorded_in, namespaced_tf):
    tf = rig.record("/robot1/tf" if namespaced_tf else "/tf", TFMessage)
    bag = write_bag(tmp_path / "bag", drive(recorded_in, recorded_in))
    program = play(rig, bag, "namespace:=robot1", f"namespaced_tf:={namespaced_tf}")
    assert tf.latest().transforms[0].header.frame_id == "map"
    assert_nothing_was_lost(rig, program, "/robot1")


def test_a_namespace_that_an_including_launch_pushes_counts_too(rig, tmp_path):
    bag = write_bag(tmp_path / "bag", drive())
    (outer := tmp_path / "outer.launch.xml").write_text(f"""
        <launch><group>
          <push_ros_namespace namespace="site"/>
          <include file="$(find-pkg-share gp_steam)/launch/node.launch.py">
            <arg name="bag" value="{bag}"/> <arg name="namespace" value="robot1"/>
          </include>
        </group></launch>""")
    program = rig.run(["ros2", "launch", "--noninteractive", str(outer)])
    wait_for(lambda: PLAYER_ENDED in program.log, "the bag to end")
    assert_nothing_was_lost(rig, program, "/site/robot1")


def test_a_bag_without_the_inputs_has_its_topics_listed(rig, tmp_path):
    program = play(rig, write_bag(tmp_path / "bag", drive("/robot1")))
    assert "namespace:=" in program.log and "/robot1/landmarks, /robot1/odom" in program.log


def test_an_input_of_the_wrong_type_does_not_hold_up_the_bag(rig, tmp_path):
    rows = [row for row in drive() if row[1] != "/landmarks"] + throughout("/landmarks", String())
    program = play(rig, write_bag(tmp_path / "bag", rows))
    assert "may be lost" not in program.log
    assert rig.status("odom")["messages"] == STEPS


def test_a_folder_that_is_no_bag_is_named(rig, tmp_path):
    (folder := tmp_path / "empty").mkdir()
    program = launch(rig, "node.launch.py", f"bag:={folder}")
    assert program.process.wait(PATIENCE) != 0
    assert f"bag:={folder} cannot be read" in program.log


def test_the_player_does_not_wait_for_a_node_that_has_failed(rig, tmp_path):
    (file := tmp_path / "params.yaml").write_text("/**:\n  ros__parameters:\n    window: -1\n")
    bag = write_bag(tmp_path / "bag", drive())
    program = launch(rig, "node.launch.py", f"bag:={bag}", f"params_file:={file}")
    program.process.wait(PATIENCE)
    assert "window" in program.log and "the bag is playing" not in program.log
