"""Which of a bag's topics hold the depth and its intrinsics."""

import os
import re

from bin_picking.errors import InputError
from bin_picking.io.bags.reader import Bag
from bin_picking.io.messages.images import DEPTH_ENCODINGS, encoding_of

SCAN = "bin_picking/msg/Scan"
CLOUD = "sensor_msgs/msg/PointCloud2"
_IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_INFO = "sensor_msgs/msg/CameraInfo"
_TRANSPORT = re.compile(r"/compressed(Depth)?$")
# Cameras send these in the encodings of depth too.
_NOT_DEPTH = re.compile(
    r"(?<![a-z])(ir|infra(red)?|intensity|amplitude|confidence|snr|texture)(?![a-z])"
)


def depth_topic(bag: Bag, wanted: str | None, configured: str | None = None) -> str:
    """The one that is wanted, or the only sensible one: scans, then images, then clouds.

    `configured` is the name that a cell file gives it.
    """
    if wanted is not None:
        return _named(bag, wanted, bag.topics_of_type(SCAN, *_IMAGES, CLOUD), "--topic")
    images = [topic for topic in bag.topics_of_type(*_IMAGES) if _looks_like_depth(bag, topic)]
    # One stream can be there raw and compressed.
    images = [
        t for t in images if t == _TRANSPORT.sub("", t) or _TRANSPORT.sub("", t) not in images
    ]
    clouds = bag.topics_of_type(CLOUD)
    as_configured = [t for t in (*images, *clouds) if configured and is_named(t, configured)]
    for choices in (bag.topics_of_type(SCAN), as_configured, images, clouds):
        if len(choices) == 1:
            return choices[0]
        if choices:
            listed = _listing(bag, sorted({*choices, *images, *clouds}))
            raise InputError(f"{bag.path}: choose a depth topic with --topic: {listed}")
    raise InputError(
        f"{bag.path}: found no depth image, point cloud or scan. If a topic is one after all, "
        f"name it with --topic. The bag holds {_listing(bag, sorted(bag.topics))}"
    )


def is_named(topic: str, name: str) -> bool:
    """Whether a relative name could have led to this topic, or to the stream that it compresses."""
    ending = "/" + _TRANSPORT.sub("", name).lstrip("/")
    return f"/{_TRANSPORT.sub('', topic)}".endswith(ending)


def info_topic(bag: Bag, depth: str, wanted: str | None, configured: str | None) -> str | None:
    """The CameraInfo that goes with a depth topic, if there is one."""
    infos = bag.topics_of_type(_INFO)
    if wanted is not None:
        return _named(bag, wanted, infos, "--info-topic")
    if (beside := _TRANSPORT.sub("", depth).rpartition("/")[0] + "/camera_info") in infos:
        return beside
    # A colour camera's intrinsics would fit the image, and put every grasp in the wrong place.
    frame = _frame_of(bag, depth)
    fitting = [t for t in infos if configured and is_named(t, configured)]
    fitting = fitting or [t for t in infos if not frame or _frame_of(bag, t) in ("", frame)]
    shared = {t: len(os.path.commonprefix([t.split("/"), depth.split("/")])) for t in fitting}
    nearest = [topic for topic in fitting if shared[topic] == max(shared.values())]
    if len(nearest) == 1:
        return nearest[0]
    if infos and bag.topics[depth].type != CLOUD:
        raise InputError(
            f"{bag.path}: no CameraInfo clearly belongs to {depth}; give --camera FILE, or choose "
            f"with --info-topic: {_listing(bag, infos)}"
        )
    return None


def _looks_like_depth(bag: Bag, topic: str) -> bool:
    name = topic.lower()
    if _NOT_DEPTH.search(name.rpartition("depth")[2]):
        return False
    try:
        encoding = encoding_of(bag.first_message(topic))
    except InputError:
        encoding = "png"  # The name must decide.
    return encoding in DEPTH_ENCODINGS or (encoding == "png" and "depth" in name)


def _frame_of(bag: Bag, topic: str) -> str:
    try:
        return str(bag.first_message(topic).header.frame_id.lstrip("/"))
    except InputError:
        return ""


def _named(bag: Bag, wanted: str, choices: list[str], flag: str) -> str:
    for topic in choices:
        if topic.lstrip("/") == wanted.lstrip("/"):
            return topic
    raise InputError(
        f"{bag.path}: {flag} cannot be {wanted}; the choices are {_listing(bag, choices)}"
    )


def _listing(bag: Bag, topics: list[str], most: int = 20) -> str:
    lines = [
        f"{topic} ({bag.topics[topic].count} × {bag.topics[topic].type.rpartition('/')[2]})"
        for topic in topics[:most]
    ]
    more = f" and {len(topics) - most} more" if len(topics) > most else ""
    return (", ".join(lines) or "none") + more
