"""Changes to RViz's configuration, as read from its file."""

import math
from typing import Any

from .camera import ROBOT_FRAME, ROBOT_PIXELS, VIEW_FRAME, Scene

LENGTHS = ("Line Width", "Shaft Length", "Shaft Radius", "Head Length", "Head Radius")
MIN_CELL_PIXELS = 25.0


def pixels_per_metre(config: dict[str, Any]) -> float:
    return float(config["Visualization Manager"]["Views"]["Current"]["Scale"])


def fit(config: dict[str, Any], scene: Scene) -> None:
    """Zooms to suit the scene, while lines and arrows keep their size on the screen."""
    manager = config["Visualization Manager"]
    scale = ROBOT_PIXELS / scene.robot_length
    growth = pixels_per_metre(config) / scale
    manager["Global Options"]["Fixed Frame"] = scene.frame
    manager["Views"]["Current"]["Scale"] = scale
    for display in manager["Displays"]:
        display.update({name: display[name] * growth for name in LENGTHS if name in display})
        if "Cell Size" in display:
            cell = 10.0 ** math.ceil(math.log10(MIN_CELL_PIXELS / scale))
            display.update({"Cell Size": cell, "Name": f"Grid of {cell:g} m"})


def follow(config: dict[str, Any]) -> None:
    """Ties the views to the camera's frames."""
    views = config["Visualization Manager"]["Views"]
    views["Current"]["Target Frame"] = VIEW_FRAME
    targets = {"Robot in view": VIEW_FRAME, "Robot centred": ROBOT_FRAME, "Still": "<Fixed Frame>"}
    views["Saved"] = [
        views["Current"] | {"Name": name, "Target Frame": frame} for name, frame in targets.items()
    ]
