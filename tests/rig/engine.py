"""A Docker engine in namespaces of its own, so that the tests neither need the machine's nor can harm it.

python -m tests.rig.engine COMMAND...    runs a command with DOCKER_HOST set to such an engine
"""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.rig.machines import Network


def start_engine(machine, cgroup, *options):
    """Return dockerd's process, and a function that waits until it answers. Its images are kept in memory."""
    command = ["dockerd", "--data-root=/run/docker-data", "--storage-driver=overlay2", *options]
    command += ["--exec-opt=native.cgroupdriver=cgroupfs", f"--cgroup-parent=/{cgroup}/{machine.name}"]
    log = machine.path("/run/dockerd.log")
    return machine.daemon(command, lambda: "API listen on" in log.read_text())


@contextlib.contextmanager
def own_engine():
    """Yield a value for DOCKER_HOST, and dockerd's process. Its containers can mount what is in this machine's /tmp."""
    with tempfile.TemporaryDirectory() as folder, own_cgroup() as cgroup, contextlib.closing(Network()) as network:
        address = f"unix://{folder}/docker.sock"
        process, wait = start_engine(network.add("engine", share_tmp=True), cgroup, f"--host={address}")
        wait()
        yield address, process


@contextlib.contextmanager
def own_cgroup():
    """Control groups alone outlast the namespaces. Those of a rig whose process was killed go too."""
    name = f"upflab-rig-{os.getpid()}-{os.urandom(3).hex()}"
    try:
        yield name
    finally:
        for pattern in ("upflab-rig-*", "*/upflab-rig-*"):
            for group in Path("/sys/fs/cgroup").glob(pattern):
                if group.name == name or not Path("/proc", group.name.split("-")[2]).exists():
                    _remove_tree(group)


def _remove_tree(group):
    for folder, _, _ in os.walk(group, topdown=False):
        with contextlib.suppress(OSError):
            os.rmdir(folder)


if __name__ == "__main__":
    with own_engine() as (docker_host, _):
        sys.exit(subprocess.call(sys.argv[1:], env=os.environ | {"DOCKER_HOST": docker_host}))
