"""The paper's data set, through the node and through the command line."""

import json
import os
import re
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from gp_steam.msg import LandmarkObservations
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rclpy.time import Time
from rosbags.rosbag2 import Reader
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from gp_steam_tools.ros.rig import installed, seconds
from gp_steam_tools.ros.tracks import aligned_rmse, track

WOODS = Path(os.environ.get("GP_STEAM_DATA", Path(__file__).parents[3] / "shared" / "data")) / "woods"
needs_woods = pytest.mark.skipif(not WOODS.is_dir(), reason=f"{WOODS} is absent; set GP_STEAM_DATA")

pytestmark = needs_woods

SIGHTINGS = 61_086
SPEED_UP = 50
#: Seconds into the bag between which it is played in real time.
REAL_TIME = (100, 110)


def wall_time(elapsed):
    slow = np.clip(elapsed, *REAL_TIME) - REAL_TIME[0]
    return slow + (elapsed - slow) / SPEED_UP


def read_truth():
    rows = np.loadtxt(WOODS / "truth.tum")
    return np.column_stack([rows[:, :3], 2 * np.arctan2(rows[:, 6], rows[:, 7])])


def test_woods_played_over_dds(rig):
    rig.start_node({"use_sim_time": True})
    newest, smoothed = (
        rig.record(name, PoseWithCovarianceStamped, 20_000) for name in ("pose", "pose_smoothed")
    )
    paths = rig.record("trajectory", PathMessage, 300, raw=True)
    kinds = {"/odom": Odometry, "/landmarks": LandmarkObservations, "/tf_static": TFMessage, "/clock": Clock}
    publishers = {topic: rig.publisher(topic, kind, 20_000) for topic, kind in kinds.items()}
    with Reader(WOODS / "bag") as bag:
        records = [(connection.topic, nanos, bytes(data)) for connection, nanos, data in bag.messages()]

    # The transform comes 0.3 s late, 15 s by the stamps, as when the middleware has to resend it.
    late = next(index for index, record in enumerate(records) if record[1] > records[0][1] + 15e9)
    topic, _, transform = records.pop(0)
    assert topic == "/tf_static"
    records.insert(late, (topic, records[late][1], transform))

    began, first, stretch = time.time(), records[0][1], []
    for topic, nanos, data in records:
        elapsed = (nanos - first) * 1e-9
        time.sleep(max(0, began + wall_time(elapsed) - time.time()))
        publishers[topic].publish(data)
        if topic == "/odom":
            publishers["/clock"].publish(Clock(clock=Time(nanoseconds=nanos).to_msg()))
        if REAL_TIME[0] + 1 < elapsed < REAL_TIME[1]:
            stretch.append(time.time())
        elif stretch and not paths.taken:
            assert paths.messages
            rig.node.destroy_subscription(paths.subscription)

    arrivals = [arrival for arrival in paths.arrivals if stretch[0] <= arrival <= stretch[-1]]
    assert (len(arrivals) - 1) / (arrivals[-1] - arrivals[0]) == pytest.approx(10, rel=0.05)
    assert len(arrivals) > 80

    sent = {topic: sum(record[0] == topic for record in records) for topic in kinds}
    for part, count in (("odom", sent["/odom"]), ("landmarks", SIGHTINGS)):
        status = rig.status(part, lambda status, count=count: status["received"] == count)
        assert (status["messages"], status["shed"], status["dropped.too_late"]) == (sent[f"/{part}"], 0, 0)
        assert status["used"] > 0.99 * count
    assert rig.status("estimator")["landmarks"] == 17

    for recording, limit in ((newest, 0.032), (smoothed, 0.030)):
        estimate = track(recording.messages)
        position, heading = aligned_rmse(estimate, read_truth())
        print(
            f"{recording.subscription.topic_name}: {len(estimate)} poses, {position:.4f} m, {heading:.4f} rad"
        )
        assert len(estimate) > 1000 and seconds(recording.messages[-1].header.stamp) > first * 1e-9 + 1200
        assert position <= limit and heading <= 0.020


def test_evo_reads_the_files_and_agrees_with_the_summary(tmp_path):
    truth, out = WOODS / "truth.tum", tmp_path / "out"
    solve = [
        installed("gp_steam"),
        "solve",
        WOODS / "bag",
        "--mode",
        "window",
        "--out",
        out,
        "--truth",
        truth,
    ]
    subprocess.run(solve, check=True)
    summary = json.loads((out / "summary.json").read_text())

    def evo_rmse(file, relation):
        command = ["evo_ape", "tum", truth, out / file, "--align", "--pose_relation", relation]
        # evo keeps its settings in the home folder.
        printed = subprocess.check_output(command, text=True, env=os.environ | {"HOME": str(tmp_path)})
        return float(re.search(r"rmse\s+(\S+)", printed)[1])

    for file, key, limit in (("newest.tum", "newest", 0.032), ("trajectory.tum", "smoothed", 0.030)):
        position, heading = evo_rmse(file, "trans_part"), evo_rmse(file, "angle_rad")
        assert position <= limit and heading <= 0.020
        ours = summary["errors"][key]["aligned"]
        assert (ours["position_rmse"], ours["heading_rmse"]) == pytest.approx((position, heading), rel=0.01)
