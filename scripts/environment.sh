# Sourced by demo, run, test and .ci/run: makes or refreshes the environment, and puts it on the PATH.
# Sets $root to the checkout. Prints only to standard error, and keeps the working directory.
#
# Without ROS, the environment is .venv, from pins.txt. With Jazzy sourced, it is .venv-ros, which
# adds to the sourced Python only what that lacks.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)

fail() { echo "bin-picking: $*" >&2; exit 1; }

apt_install() {
  local sudo=()
  command -v apt-get >/dev/null || fail "install your system's equivalents of: $*"
  if [ "$(id -u)" -ne 0 ]; then
    command -v sudo >/dev/null || fail "ask an administrator to run: apt-get install $*"
    sudo=(sudo)
  fi
  echo "Installing system packages: $*"
  "${sudo[@]}" apt-get update -qq || true  # One dead source need not stop us.
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@"
}

find_python() {
  local name
  for name in "${PYTHON:-python3}" python3.12 python3.13 python3.11 python3.10; do
    "$name" -c 'import sys; assert (3, 10) <= sys.version_info < (3, 14); print(sys.executable)' \
      2>/dev/null && return
  done
  return 1
}

create_environment() {
  local python missing=() release
  command -v python3 >/dev/null || apt_install python3
  python=$(find_python) || fail "Python 3.10 to 3.13 is needed; name one with PYTHON=..."
  release=python$("$python" -c 'import sysconfig; print(sysconfig.get_python_version())')
  command -v c++ >/dev/null || missing+=(g++)
  "$python" -c 'import ensurepip' 2>/dev/null || missing+=("$release-venv")
  [ -f "$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] ||
    missing+=("$release-dev")
  [ ${#missing[@]} -eq 0 ] || apt_install "${missing[@]}"

  find "$venv" -mindepth 1 -maxdepth 1 ! -name lock -exec rm -rf {} +
  "$python" -m venv "$venv"
  if [ -n "${ROS_DISTRO:-}" ]; then
    # As --system-site-packages does, but the sourced Python may itself be a virtual environment.
    "$python" -c 'import site
for folder in site.getusersitepackages(), *site.getsitepackages():
    print(f"import site; site.addsitedir({folder!r})")' >"$venv/lib/$release/site-packages/ros.pth"
  fi
  pip_install --ignore-installed "$(grep '^uv==' "$root/scripts/pins.txt")"
}

pip_install() { "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@"; }
uv_install() { "$venv/bin/uv" pip install --quiet --python "$venv/bin/python" "$@"; }

install_dependencies() {
  echo "Installing Python packages into $venv"
  rm -f "$venv/install_package.done"
  # Open3D links to these, though it opens no window here.
  "$venv/bin/python" -c 'from ctypes import CDLL
CDLL("libEGL.so.1"), CDLL("libGL.so.1"), CDLL("libusb-1.0.so.0"), CDLL("libidn2.so.0")' 2>/dev/null ||
    apt_install libegl1 libgl1 libidn2-0 libusb-1.0-0
  if [ -z "${ROS_DISTRO:-}" ]; then
    uv_install --no-deps --compile-bytecode --requirement "$root/scripts/pins.txt"
    return
  fi
  # ROS's binaries were built against its own NumPy, so that stays, and the pins give way to it.
  pip_install --upgrade 'setuptools>=77,<80' packaging ninja  # colcon refuses 80.
  "$venv/bin/python" - "$root/pyproject.toml" >"$venv/requirements.txt" <<'PYTHON'
import sys, numpy, tomllib
with open(sys.argv[1], "rb") as file:
    settings = tomllib.load(file)
project = settings["project"]
wanted = project["dependencies"] + project["optional-dependencies"]["sim"]
wanted += settings["dependency-groups"]["dev"] + [f"numpy=={numpy.__version__}"]
from_ros = ("ros-jazzy-",)
if numpy.__version__.startswith("1."):
    from_ros += ("coal>", "pin>")  # Their wheels need NumPy 2; rosdep installs ROS's own.
print(*(name for name in wanted if not name.startswith(from_ros)), sep="\n")
PYTHON
  pip_install --requirement "$venv/requirements.txt"
}

install_package() {
  echo "Building the ROS interfaces; the first time, this takes a minute or two"
  PATH=$venv/bin:$PATH BIN_PICKING_BUILD_DIR=$venv/build \
    uv_install --no-deps --no-build-isolation --no-cache --reinstall --editable "$root"
}

compile_kernels() {
  echo "Compiling the image processing"
  find bin_picking -name '*.nb[ic]' -delete
  # A failure is left for the demo or the tests to report.
  "$venv/bin/python" -c 'from bin_picking.perception.poses import estimation
from bin_picking.perception.scene import segmentation
segmentation.warm_up(), estimation.warm_up()' &
  "$venv/bin/python" -c 'from bin_picking.grasping.grippers import load_gripper
from bin_picking.prediction.listing import warm_up
warm_up(load_gripper("parallel")), warm_up(load_gripper("vacuum"))' || true
  wait
}

# Run a step unless it has already succeeded with these files, as they are now, in this place.
when_changed() {
  local step=$1 state
  shift
  state=$(pwd && sha256sum /dev/null "$@")
  [ "$state" != "$(cat "$venv/$step.done" 2>/dev/null)" ] || return 0
  "$step"
  echo "$state" >"$venv/$step.done"
}

set_up() {
  shopt -s nullglob
  cd "$root"
  flock 9
  "$venv/bin/python" -c '' 2>/dev/null || rm -f "$venv/create_environment.done"
  when_changed create_environment
  when_changed install_dependencies scripts/pins.txt
  when_changed install_package pyproject.toml setup.py pip_build/*.{py,txt} \
    pip_build/standard/*/*/* msg/*.msg srv/*.srv action/*.action
  # Numba notices a change in a kernel's own file, but not in another whose helper it calls.
  local helpers
  mapfile -t helpers < <(grep -rlE --include='*.py' '^(@|def )helper' bin_picking | sort)
  when_changed compile_kernels "${helpers[@]}"
}

[ -n "${AMENT_PREFIX_PATH:-}" ] || unset ROS_DISTRO  # Container images set it before any sourcing.
if [ "${ROS_DISTRO:-}" = jazzy ]; then
  venv=$root/.venv-ros
  export LD_LIBRARY_PATH=$venv/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
else
  venv=$root/.venv
  if [ -n "${ROS_DISTRO:-}" ]; then
    echo "Leaving out the sourced ROS $ROS_DISTRO: bin_picking needs Jazzy." >&2
    unset ROS_DISTRO AMENT_PREFIX_PATH CMAKE_PREFIX_PATH PYTHONPATH LD_LIBRARY_PATH
  fi
  # Inherited from another environment's Python, these would make ours load that one's libraries.
  if [ -n "${_ROS_WHEELS_BOOTSTRAP_COMPLETE:-}" ]; then
    unset _ROS_WHEELS_BOOTSTRAP_COMPLETE LD_LIBRARY_PATH
  fi
  unset RMW_IMPLEMENTATION  # The wheels hold Fast DDS alone.
fi

mkdir -p "$venv"
(set_up) >&2 9>"$venv/lock"
export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
