"""The one list of nodes, from which both the demo and the launch files start them.

Each is the name of a node, and of its module in `nodes`. All take the parameter `cell`.
"""

PERCEPTION_NODES = (
    "segmentation",
    "graspability",
    "view_planner",
    "pose_estimation",
    "success_predictor",
)
CELL_NODES = ("depth_capture", *PERCEPTION_NODES, "arm_executor", "cell")
SIMULATED_NODES = ("sim_cell", *CELL_NODES)
CHECKOUT_NODES = ("depth_capture", *PERCEPTION_NODES, "arm_executor", "barcode_reader", "checkout")
ALL_NODES = sorted({*SIMULATED_NODES, *CHECKOUT_NODES, "sim_checkout", "recorder", "bag_player"})

# The parameters of the node `line`, which is in its own package, and runs if any is given.
PORTS = {
    "web": "The port of the operator's page.",
    "modbus": "The port for a PLC over Modbus TCP.",
    "opcua": "The port for a PLC over OPC UA.",
    "robot": "The port for the robot's own program.",
}

# The nodes use the relative names, so that each namespace has a TF tree of its own. Other
# programs in a cell's namespace, such as RViz and the drivers, need these remappings to join it.
TF_REMAPPINGS = (("/tf", "tf"), ("/tf_static", "tf_static"))

NODE_ENVIRONMENT = {
    # The work comes in small pieces. On a busy machine, a pool's threads only wait for each other.
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"), "1"),
    # glibc would give each scan's arrays back to the system, and fault every page in for the next.
    "MALLOC_MMAP_THRESHOLD_": str(16 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
}
