"""The cell file's `line` section: who may command the cell from outside ROS."""

from ipaddress import IPv4Address

from pydantic import Field, IPvAnyAddress

from bin_picking.io.fields import FileName, PoseConfig
from bin_picking.io.schema import Settings


class LineConfig(Settings):
    address: IPvAnyAddress = IPv4Address("127.0.0.1")
    """This computer's address, on which the ports listen."""
    hosts: tuple[IPvAnyAddress, ...] = Field((), max_length=32)
    """The addresses that Modbus and the robot's socket answer. Needed beyond loopback."""
    password_file: FileName | None = None
    """It holds the page's password. Needed beyond loopback."""
    certificate: FileName | None = None
    """A PEM file. With it the page is HTTPS. OPC UA needs it beyond loopback."""
    private_key: FileName | None = None
    """The certificate's, as a PEM file."""
    opcua_clients: tuple[FileName, ...] = Field((), max_length=32)
    """The certificates of the OPC UA clients that may connect. Needed beyond loopback."""
    max_speed: float | None = Field(None, gt=0, le=1)
    """The most that the page or a PLC may set. By default, `arm.speed`."""
    heartbeat_timeout: float = Field(3.0, ge=0.2, le=60)
    """After so long without a beat from the PLC, the cell pauses."""
    own_program: bool = False
    """Whether the robot's own program moves the arm. `arm_executor` is then not started."""
    robot_base: PoseConfig | None = None
    """The robot controller's base frame. By default, the URDF's link `base`."""
    samples: FileName = Field("samples", validate_default=True)
    """The folder for the calibration samples that the robot's program takes."""
