"""Test hosts, each with a real sshd and a Docker engine of its own, and a laptop that has neither.

laptop --+-- host1 .. hostN-1        management
         +-- jump -- hostN           (a lone host is not behind the jump host)
host1 .. hostN                       data
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.rig.base_image import ensure_base_image
from tests.rig.engine import own_cgroup, start_engine
from tests.rig.machines import HOME, SYSTEM_PATH, Network
from tests.rig.sshd import new_key, start_sshd

# The ranges kept for documentation (RFC 5737), which neither Docker nor a lab picks.
_OFFICE, _INNER, _DATA = "192.0.2", "198.51.100", "203.0.113"
_PROGRAMS = {"unshare": "util-linux", "ip": "iproute2", "sshd": "openssh-server", "ssh": "openssh-client"}
_DOCKER_PROGRAMS = {"dockerd": "docker.io", "iptables": "iptables"}


def missing(docker=True):
    """Name what this machine lacks for a rig, if anything."""
    if sys.platform != "linux" or os.geteuid():
        return "root on Linux"
    for program, package in (_PROGRAMS | (_DOCKER_PROGRAMS if docker else {})).items():
        if not shutil.which(program, path=SYSTEM_PATH):
            return f"{program} (Debian package {package})"
    if subprocess.run(["unshare", "--pid", "--fork", "--mount", "--net", "true"], capture_output=True).returncode:
        return "the right to make namespaces"
    if "overlay" not in Path("/proc/filesystems").read_text().split():
        return "the overlay file system"
    if docker and subprocess.run(["timeout", "60", "docker", "info"], capture_output=True).returncode:
        return "a Docker engine that answers"
    return None


class Rig:
    """`with Rig(hosts=3) as rig:`. Every machine's home holds an SSH config with the aliases host1 to hostN.

    `images` are copied from this machine's engine to each host, beside the base image. The laptop shares this
    machine's /tmp; the hosts have their own.
    """

    def __init__(self, hosts=2, *, docker=True, images=(), data_mtu=1500):
        self.hosts = [f"host{number}" for number in range(1, hosts + 1)]
        self.behind_jump = self.hosts[-1] if hosts > 1 else None
        self.user_key = new_key()
        self.host_keys = {name: new_key() for name in ("jump", *self.hosts)}
        self._docker, self._images, self._data_mtu = docker, images, data_mtu

    def __enter__(self):
        with contextlib.ExitStack() as cleanup:
            self.cgroup = cleanup.enter_context(own_cgroup())
            self.network = cleanup.enter_context(contextlib.closing(Network()))
            self._wire()
            self._start_ssh()
            if self._docker:
                self._start_docker()
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def __getitem__(self, name):
        """The Machine called `laptop`, `jump` or `hostN`."""
        return self.network.machines[name]

    def laptop(self, argv, **options):
        """Like subprocess.run, with output captured as text by default; `env` adds to the laptop's environment."""
        return self["laptop"].run(argv, **options)

    def laptop_popen(self, argv, **options):
        return self["laptop"].popen(argv, **options)

    def on(self, host, argv, **options):
        """Run a command on a host directly, which works while its links are cut."""
        return self[host].run(argv, **options)

    def address(self, host, network="management"):
        return self[host].addresses[network]

    def cut(self, host, network="all"):
        """Silently drop a host's packets on the `data` network, the `management` network, or `all`."""
        self._set_connected(host, network, False)

    def restore(self, host, network="all"):
        self._set_connected(host, network, True)
        for machine in self.network.machines.values():  # or a failed ARP lookup would outlast the cut
            machine.run(["ip", "neighbour", "flush", "nud", "failed", "nud", "incomplete"])

    def _set_connected(self, host, network, connected):
        for device in self[host].addresses if network == "all" else [network]:
            self.network.set_connected(host, device, connected)

    def _wire(self):
        network = self.network
        network.plug(network.add("laptop", share_tmp=True), "management", "office", f"{_OFFICE}.100")
        network.plug(network.add("jump"), "management", "office", f"{_OFFICE}.200")
        network.plug(self["jump"], "inner", "backroom", f"{_INNER}.200")
        for number, name in enumerate(self.hosts, 1):
            switch, prefix = ("backroom", _INNER) if name == self.behind_jump else ("office", _OFFICE)
            network.plug(network.add(name), "management", switch, f"{prefix}.{number}")
            network.plug(self[name], "data", "fabric", f"{_DATA}.{number}", self._data_mtu)
        for machine in network.machines.values():
            machine.run(["ln", "-s", Path(sys.executable).with_name("orchestrate"), "/run/bin"], check=True)

    def _start_ssh(self):
        config = known_hosts = ""
        for name, key in self.host_keys.items():
            start_sshd(self[name], [key], [self.user_key.public])
            known_hosts += f"{self.address(name)} {key.public}\n"
            config += f"Host {name}\n  HostName {self.address(name)}\n  User root\n"
            config += "  ProxyJump jump\n" if name == self.behind_jump else ""
        for machine in self.network.machines.values():
            for file, text in (("config", config), ("known_hosts", known_hosts), ("id_ed25519", self.user_key.private)):
                machine.write(f"{HOME}/.ssh/{file}", text)

    def _start_docker(self):
        waits = [start_engine(self[name], self.cgroup)[1] for name in self.hosts]
        with tempfile.NamedTemporaryFile() as archive, ThreadPoolExecutor() as pool:
            subprocess.run(["docker", "save", ensure_base_image(), *self._images], stdout=archive, check=True)

            def load(name, wait):
                wait()
                with open(archive.name, "rb") as file:
                    self.on(name, ["docker", "load"], stdin=file, check=True)

            list(pool.map(load, self.hosts, waits))
