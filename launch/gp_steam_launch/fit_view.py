"""Writes RViz's configuration, zoomed to suit the sensor. RViz cannot be told to zoom once it runs."""

from pathlib import Path

import yaml
from rclpy.node import Node

from .latched import watch_scene
from .running import run
from .view_config import fit, follow

PATIENCE = 5.0
#: The first sightings alone may all be near ones.
SECOND_LOOK = 1.0


def fit_view(node: Node, template: str, destination: str) -> None:
    config = yaml.safe_load(Path(template).read_text())
    scene = watch_scene(node, PATIENCE, lambda scene: scene.has_sightings)
    if scene:
        fit(config, watch_scene(node, SECOND_LOOK) or scene)
    else:
        node.get_logger().info("there is no estimate yet, so RViz opens at its default zoom")
    follow(config)
    Path(destination).write_text(yaml.safe_dump(config, sort_keys=False))


if __name__ == "__main__":
    run("gp_steam_fit_view", fit_view)
