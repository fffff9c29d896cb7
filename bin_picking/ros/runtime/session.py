"""A node inside an ordinary program, such as a command, a test or a user's script."""

import contextlib
import os
from collections.abc import Iterator

import rclpy
from rclpy.exceptions import InvalidNamespaceException
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.validate_namespace import validate_namespace

from bin_picking.errors import InputError
from bin_picking.ros.runtime.node import Spinner


@contextlib.contextmanager
def background_node(name: str = "bin_picking_client", namespace: str = "") -> Iterator[Node]:
    """A node that is served from another thread, so that this one may wait for answers.

    It has a ROS context of its own, and leaves the program's signal handlers alone.
    """
    namespace = "/" + namespace.strip("/")
    try:
        validate_namespace(namespace)
    except InvalidNamespaceException:
        raise InputError(f"{namespace!r} is not a ROS namespace, such as /cell_1") from None
    context = rclpy.Context()
    arguments = ["--ros-args", "--disable-external-lib-logs"]
    rclpy.init(args=arguments, context=context, signal_handler_options=SignalHandlerOptions.NO)
    with contextlib.ExitStack() as stack:
        stack.callback(context.try_shutdown)
        node = Node(f"{name}_{os.getpid()}", namespace=namespace, context=context)
        stack.callback(node.destroy_node)
        spinner = Spinner(node)
        stack.callback(spinner.stop)
        yield node
        if spinner.failure:
            raise spinner.failure
