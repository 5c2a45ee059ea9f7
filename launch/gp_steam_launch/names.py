"""Topic names, as a node in a namespace sees them."""

TF_TOPICS = ("/tf", "/tf_static")


def resolve(name: str, namespace: str = "") -> str:
    parts = (name if name.startswith("/") else f"{namespace}/{name}").split("/")
    return "/" + "/".join(filter(None, parts))


def tf_topics(namespaced: bool) -> dict[str, str]:
    """The name to use for each of TF's topics. Nav2 makes them relative, which puts them in the namespace."""
    return {topic: topic.lstrip("/") if namespaced else topic for topic in TF_TOPICS}


def remappings(topics: dict[str, str]) -> list[tuple[str, str]]:
    return [(usual, given) for usual, given in topics.items() if usual != given]
