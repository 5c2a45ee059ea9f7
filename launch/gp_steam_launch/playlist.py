"""Which of a bag's topics are played, and under which names."""

from dataclasses import dataclass

from .names import TF_TOPICS, resolve

OUTPUTS = {
    "landmark_map": "gp_steam/msg/LandmarkMap",
    "markers": "visualization_msgs/msg/MarkerArray",
    "odometry": "nav_msgs/msg/Odometry",
    "pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "pose_smoothed": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "scan_deskewed": "sensor_msgs/msg/PointCloud2",
    "trajectory": "nav_msgs/msg/Path",
}
#: Other nodes use the other names too, so only these show that gp_steam ran in a namespace.
TELLTALES = ("landmark_map", "pose_smoothed")
#: The player has a clock of its own, and the rest would speak for nodes that are not running.
NEVER_PLAYED = ("/clock", "/rosout", "/parameter_events")


@dataclass
class Playlist:
    #: The name under which each recorded topic is played.
    played: dict[str, str]
    #: The recorded topic that feeds each of the node's inputs, where there is one.
    sources: dict[str, str]
    old_outputs: list[str]


def playlist(
    recorded: dict[str, str], inputs: dict[str, str], namespace: str, walls: bool = False
) -> Playlist:
    """`recorded` has each topic's type, and `inputs` each input's name after remapping.

    With `walls` the node publishes `map` too.
    """
    as_recorded = {resolve(name): name for name in recorded}
    played = {name: resolve(name) for name in recorded if resolve(name) not in NEVER_PLAYED}
    sources = {}
    for usual, given in inputs.items():
        found = [as_recorded[name] for name in places(usual, given, namespace) if name in as_recorded]
        if found:
            sources[usual] = found[0]
            played[found[0]] = resolve(given, namespace)
    grids = {name for name in recorded if walls and resolve(name) == resolve("map", namespace)}
    old_outputs = sorted((outputs_among(recorded, namespace) | grids) - set(sources.values()))
    return Playlist({name: played[name] for name in played if name not in old_outputs}, sources, old_outputs)


def places(usual: str, given: str, namespace: str) -> list[str]:
    """Where an input may have been recorded, the likeliest first."""
    elsewhere = [resolve(usual.lstrip("/"), namespace)] if usual in TF_TOPICS else []
    return [resolve(given, namespace), resolve(given), *elsewhere]


def outputs_among(recorded: dict[str, str], namespace: str) -> set[str]:
    """What an earlier gp_steam published in any namespace, and whatever would mix with the new outputs."""
    homes = {}
    for name, kind in recorded.items():
        home, _, leaf = resolve(name).rpartition("/")
        if OUTPUTS.get(leaf) == kind:
            homes[name] = (home, leaf)
    ran_in = {home for home, leaf in homes.values() if leaf in TELLTALES}
    taken = {resolve(leaf, namespace) for leaf in OUTPUTS} | ({"/diagnostics"} if ran_in else set())
    old = {name for name, (home, _) in homes.items() if home in ran_in}
    return old | {name for name in recorded if resolve(name) in taken}
