"""Machines made of namespaces, and the switches between them.

Everything descends from one process that reads a pipe from ours. When the pipe closes, for whatever reason, the kernel
ends every process of that PID namespace, and their mounts and links go with them.
"""

import contextlib
import ctypes
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
HOME = "/run/home"
SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_CLONE_NEWPID = 0x20000000
_libc = ctypes.CDLL(None, use_errno=True)

# /proc is still the caller's when this runs, so the number is the one that the caller knows the process by.
_OWN_PID = "set -e; read pid _ </proc/self/stat\n"
_WAIT = '\necho "$pid"; exec env --ignore-signal=CHLD cat'  # with SIGCHLD ignored, the kernel reaps orphans

# Copies of the real engine's mounts would keep its containers' namespaces alive.
_DROP_MOUNTS = """
for point in $(awk '$2 ~ "^/(run|var/lib)/docker" {print $2}' /proc/mounts | sort -r); do umount -l "$point" || :; done
"""
_OWN_FILES = f"""
mount -t proc proc /proc
mount -t tmpfs -o mode=755 tmpfs /run
mkdir -p {HOME} /run/bin /run/sshd /run/rig/cgroup /run/rig/tmp /run/rig/etc /run/rig/work
mount -t overlay -o lowerdir=/etc,upperdir=/run/rig/etc,workdir=/run/rig/work overlay /etc
mount --rbind /sys/fs/cgroup /run/rig/cgroup
mount -t sysfs sysfs /sys
mount --move /run/rig/cgroup /sys/fs/cgroup
rm -rf /etc/resolv.conf /etc/docker /etc/ssh/ssh_known_hosts; : >/etc/resolv.conf
sed -i 's|^root:.*|root:x:0:0::{HOME}:/bin/sh|' /etc/passwd
echo 'root:*:::::::' >/etc/shadow
"""
_OWN_TMP = """
mount --bind /tmp /run/rig/tmp
mount -t tmpfs tmpfs /tmp
for kept; do
  case $kept in /tmp/*) mkdir -p "$kept"; mount --bind "/run/rig$kept" "$kept";; esac
done
umount /run/rig/tmp
"""


class Machine:
    """A set of namespaces in which commands can be run."""

    def __init__(self, name, script, arguments=(), parent=None):
        self.name = name
        self.addresses = {}
        self.environment = {"PATH": f"/run/bin:{SYSTEM_PATH}", "HOME": HOME, "LANG": "C.UTF-8"}
        self._processes = []
        command = ["unshare", "--pid", "--fork", "--kill-child", "--mount", "--net", "--uts", "--ipc", "sh", "-c"]
        command += [f"{_OWN_PID}hostname {name}; ip link set lo up\n{script}{_WAIT}", "sh", *map(str, arguments)]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        launch = parent.popen if parent else subprocess.Popen
        self._init = launch(command, env={"PATH": SYSTEM_PATH}, start_new_session=True, text=True, **pipes)
        if not (line := self._init.stdout.readline()):
            raise RuntimeError(f"{name} did not start: {self._init.communicate()[1]}")
        self.pid = int(line)

    def path(self, path):
        """Where this process can read one of the machine's files."""
        return Path(f"/proc/{self.pid}/root{path}")

    def write(self, path, text, mode=0o600):
        """Write from inside: seen from here, an absolute link or /proc/sys/net would lead to the real machine's."""
        self.run(["install", "-D", "-T", f"--mode={mode:o}", "/proc/self/fd/0", path], input=text, check=True)

    def popen(self, argv, *, env=None, cwd="/", **options):
        """Start a command. The Popen is the command itself, so that signals reach it. `env` adds to the machine's."""
        enter = [shutil.which("nsenter"), f"--target={self.pid}", "--mount", "--net", "--uts", "--ipc"]
        enter += ["/usr/bin/env", f"--chdir={cwd}"]
        options.setdefault("stdin", subprocess.DEVNULL)
        with _children_born_in(self.pid):
            process = subprocess.Popen([*enter, *map(str, argv)], env=self.environment | (env or {}), **options)
        self._processes.append(process)
        return process

    def run(self, argv, *, input=None, timeout=120, check=False, capture_output=True, text=True, **options):
        """Like subprocess.run, but output is captured as text unless told otherwise."""
        if capture_output:
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        if input is not None:
            options["stdin"] = subprocess.PIPE
        with self.popen(argv, text=text, **options) as process:
            try:
                stdout, stderr = process.communicate(input, timeout)
            finally:
                process.kill()
        if check and process.returncode:
            raise RuntimeError(f"{argv} on {self.name} gave status {process.returncode}:\n{stdout}{stderr}")
        return subprocess.CompletedProcess(argv, process.returncode, stdout, stderr)

    def daemon(self, argv, ready):
        """Start a server. Return its process, and a function that waits until `ready()`."""
        log = self.path(f"/run/{Path(argv[0]).name}.log")
        with log.open("ab") as file:
            process = self.popen(argv, stdout=file, stderr=file, start_new_session=True)

        def wait():
            deadline = time.monotonic() + 90
            while not ready():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"{argv[0]} did not start on {self.name}:\n{log.read_text()[-3000:]}")
                time.sleep(0.05)

        return process, wait

    def close(self):
        for stream in (self._init.stdin, self._init.stdout, self._init.stderr):
            stream.close()
        for process in self._processes:  # a PID namespace lasts until its last process has been waited for
            process.kill()
            process.wait()
        self._init.wait()


class Network:
    """The outermost namespaces, which hold the switches and all the machines."""

    def __init__(self):
        self._hub = Machine("hub", _DROP_MOUNTS)
        self._switches = set()
        self._ports = {}
        self.machines = {}

    def add(self, name, *, share_tmp=False):
        """Add a machine that sees this one's files, but for its own /etc, /run, home and /tmp."""
        kept = sorted({CHECKOUT, Path(sys.prefix), Path(sys.base_prefix)})
        return self.add_custom(name, _OWN_FILES + ("" if share_tmp else _OWN_TMP), kept)

    def add_custom(self, name, script, arguments=()):
        """Add a machine whose mounts `script` makes."""
        self.machines[name] = Machine(name, script, arguments, self._hub)
        return self.machines[name]

    def plug(self, machine, device, switch, address, mtu=1500):
        port = f"port{len(self._ports)}"
        self._ports[machine.name, device] = port, switch
        lines = [] if switch in self._switches else [f"link add name {switch} up type bridge"]
        self._switches.add(switch)
        lines.append(f"link add {port} mtu {mtu} master {switch} up type veth peer name {device} mtu {mtu}")
        lines.append(f"link set dev {device} netns /proc/{machine.pid}/ns/net")
        self._hub.run(["ip", "-batch", "-"], input="\n".join(lines) + "\n", check=True)
        inside = f"address add {address}/24 dev {device}\nlink set dev {device} up\n"
        machine.run(["ip", "-batch", "-"], input=inside, check=True)
        machine.addresses[device] = address

    def set_connected(self, name, device, connected):
        """Take a port off its switch or put it back. The machine keeps its carrier, so its packets just vanish."""
        port, switch = self._ports[name, device]
        self._hub.run(["ip", "link", "set", port, *(["master", switch] if connected else ["nomaster"])], check=True)

    def close(self):
        for machine in (*self.machines.values(), self._hub):
            machine.close()


@contextlib.contextmanager
def _children_born_in(pid):
    """`nsenter --pid` would fork, and leave us holding a go-between that passes no signal on."""
    with open("/proc/thread-self/ns/pid") as own, open(f"/proc/{pid}/ns/pid") as other:
        if _libc.setns(other.fileno(), _CLONE_NEWPID):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        try:
            yield
        finally:
            _libc.setns(own.fileno(), _CLONE_NEWPID)
