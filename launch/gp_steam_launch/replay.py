"""The processes that play a bag to the node."""

from collections.abc import Sequence
from pathlib import Path

import yaml
from launch import Action
from launch.actions import ExecuteProcess, Shutdown
from launch.logging import get_logger

from .names import TF_TOPICS, resolve
from .playlist import Playlist, playlist
from .processes import afterwards, program, scratch_file

#: The player's own depth of 10 loses messages whenever a reader stalls for that many.
DEPTH = 1000


def replay(
    bag: Path, inputs: dict[str, str], namespace: str, walls: bool, once_playing: Sequence[Action]
) -> list[Action]:
    recorded = recorded_topics(bag)
    chosen = playlist(recorded, inputs, namespace, walls)
    if not chosen.played:
        raise ValueError(f"bag:={bag} holds nothing to play")
    explain(chosen, recorded)

    command = ["ros2", "bag", "play", str(bag), "--clock", "--start-paused"]
    if chosen.sources:
        overrides = scratch_file("qos.yaml")
        overrides.write_text(yaml.safe_dump({name: qos(usual) for usual, name in chosen.sources.items()}))
        command += ["--qos-profile-overrides-path", str(overrides)]
    # Humble's player has no flag that excludes a topic.
    if len(chosen.played) < len(recorded):
        command += ["--topics", *chosen.played]
    if moved := [f"{name}:={to}" for name, to in chosen.played.items() if resolve(name) != to]:
        command += ["--remap", *moved]

    stop = afterwards([Shutdown(reason="the bag could not be played")])
    player = ExecuteProcess(
        cmd=command,
        name="player",
        output="screen",
        on_exit=lambda event, context: stop(event, context) if event.returncode else [],
    )
    return [player, program("resume_player", [resolve("gp_steam", namespace)], then=once_playing)]


def recorded_topics(bag: Path) -> dict[str, str]:
    """The type of each topic that has messages."""
    try:
        # Here, since a robot that plays no bags need not have it.
        from rosbag2_py import Info
    except ImportError as error:
        raise RuntimeError(f"bag:= needs rosbag2: {error}") from None
    try:
        topics = Info().read_metadata(str(bag), "").topics_with_message_count
    except RuntimeError as error:
        remedy = "`ros2 bag reindex` mends a folder that has lost its metadata.yaml"
        raise ValueError(f"bag:={bag} cannot be read ({remedy}): {error}") from None
    return {each.topic_metadata.name: each.topic_metadata.type for each in topics if each.message_count}


def qos(usual: str) -> dict[str, str | int]:
    """What loses nothing and suits every reader, whatever the recorded publisher offered."""
    durability = "transient_local" if usual == "/tf_static" else "volatile"
    return {"history": "keep_last", "depth": DEPTH, "reliability": "reliable", "durability": durability}


def explain(chosen: Playlist, recorded: dict[str, str]) -> None:
    log = get_logger("gp_steam")
    if chosen.old_outputs:
        log.info(f"left out, so as not to mix with the node's outputs: {', '.join(chosen.old_outputs)}")
    if chosen.old_outputs and "/tf" in chosen.sources:
        log.warning(
            f"the bag's {chosen.sources['/tf']} may hold the earlier run's map → odom, which cannot be left "
            "out. If TF jumps between two places, set publish_tf: false, here or while recording"
        )
    if not set(chosen.sources) - {*TF_TOPICS, "initialpose", "imu"}:
        log.warning(
            "the bag has none of the node's sensor topics; name them with odom:=, landmarks:= or scan:=, "
            f"or give the namespace:= that they were recorded in. It holds {', '.join(sorted(recorded))}"
        )
