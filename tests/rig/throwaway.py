"""A host that may be provisioned: a copy-on-write view of this machine, less what the playbook is to install.

It cannot change this machine. Its writes land in memory, kernel-wide settings are read-only, and its processes may
neither load a module nor set the clock. It has no way out, so packages and wheels are fetched for it beforehand.
"""

import hashlib
import json
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

PASSWORD = "a {{ sudo }} password"
SEALED = ["setpriv", "--bounding-set=-sys_time,-sys_module,-sys_boot,-sys_rawio,-syslog", "--inh-caps=-all"]
# Ordinary files stand in for these, with Linux's defaults, except for one that its owner has already raised.
LIMITS = {
    "net/ipv4/neigh/default/gc_thresh1": 128,
    "net/ipv4/neigh/default/gc_thresh2": 512,
    "net/ipv4/neigh/default/gc_thresh3": 1024,
    "net/core/rmem_max": 212992,
    "net/core/wmem_max": 212992,
    "net/core/netdev_max_backlog": 1000,
    "fs/inotify/max_user_instances": 128,
    "fs/inotify/max_user_watches": 4194304,
}
_MOUNTS = """
mount -t tmpfs tmpfs /run
mkdir /run/upper /run/work /run/root
mount -t overlay -o lowerdir=/,upperdir=/run/upper,workdir=/run/work overlay /run/root
cd /run/root
mkdir -p srv/files var/lib/docker
mount --bind -o ro "$1" srv/files
for folder in run dev root home opt var/lib/docker; do mount -t tmpfs -o mode=755 tmpfs $folder; done
mount -t tmpfs tmpfs tmp
mkdir -p run/sshd run/lock run/home run/old dev/pts dev/shm dev/net
cp -a /dev/null /dev/zero /dev/full /dev/random /dev/urandom /dev/tty /dev/fd /dev/stdin /dev/stdout /dev/stderr dev
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx
mount -t tmpfs tmpfs dev/shm
mount -t sysfs -o ro sysfs sys
mount --rbind /sys/fs/cgroup sys/fs/cgroup
mount -t proc proc proc
mount --bind proc/sys/net proc/sys/net
mount --rbind proc/sys proc/sys
mount -o remount,bind,ro proc/sys
for folder in net/ipv4/neigh net/core fs/inotify; do mount -t tmpfs -o mode=755 tmpfs proc/sys/$folder; done
pivot_root . run/old
umount -l /run/old
"""
_STAND_IN = 'mkdir -p "${0%/*}"; test "$(stat -f -c %T "${0%/*}")" = tmpfs; echo "$1" >"$0"'
_MAKE_FRESH = """
set -e
rm -rf /etc/apt/sources.list.d /etc/apt/apt.conf.d/* /etc/docker /etc/resolv.conf /var/lib/apt/lists/* /usr/local/bin/*
rm -f /etc/environment /usr/sbin/policy-rc.d /sbin/init /usr/bin/systemctl /usr/bin/systemd-detect-virt
rm -rf /usr/local/lib/docker /usr/libexec/docker /var/lib/man-db/auto-update
echo "127.0.0.1 localhost $(hostname)" >/etc/hosts
: >/etc/resolv.conf
dpkg --purge --force-depends docker.io docker-compose systemd-timesyncd
dpkg --unpack /srv/files/debs/sudo_*.deb
dpkg --configure --force-confold sudo
groupdel docker
useradd --create-home --groups sudo lab
chpasswd
"""


def fetch_files(folder):
    """Download the Debian packages and the wheels that the playbook will ask for. Wheels already there are kept."""
    debs = folder / "debs"
    shutil.rmtree(debs, ignore_errors=True)
    (debs / "partial").mkdir(parents=True)
    apt = ["apt-get", "install", "--download-only", "--reinstall", "--yes", "--no-install-recommends"]
    apt += ["-o", f"Dir::Cache::archives={debs}", "-o", "Debug::NoLocking=true"]
    subprocess.run([*apt, "docker.io", "docker-compose", "chrony", "sudo"], check=True)
    with (debs / "Packages").open("w") as index:
        for deb in debs.glob("*.deb"):
            deb = deb.rename(deb.with_name(deb.name.replace("%3a", "-")))
            fields = subprocess.run(["dpkg-deb", "--field", deb], check=True, capture_output=True, text=True).stdout
            digest = hashlib.sha256(deb.read_bytes()).hexdigest()
            index.write(f"{fields}Filename: ./{deb.name}\nSize: {deb.stat().st_size}\nSHA256: {digest}\n\n")
    version = Path("/usr/bin/python3").resolve().name.removeprefix("python")
    pip = [sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:", f"--python-version={version}"]
    needs = [need for need in metadata.requires("upflab") if "extra ==" not in need]
    pip += ["--disable-pip-version-check", "--dest", folder / "wheels", *needs]
    if subprocess.run([*pip, "--no-index", "--find-links", folder / "wheels"], capture_output=True).returncode:
        subprocess.run(pip, check=True)
    folder.chmod(0o755)


def add_throwaway(network, name, files, cgroup):
    """Add the host, with an account `lab` that has PASSWORD for sudo. Run its programs under SEALED."""
    host = network.add_custom(name, _MOUNTS, [files])
    host.run([*SEALED, "sh", "-c", _MAKE_FRESH], input=f"lab:{PASSWORD}\n", check=True)
    engine = {
        "storage-driver": "overlay2",
        "cgroup-parent": f"/{cgroup}",
        "exec-opts": ["native.cgroupdriver=cgroupfs"],
    }
    for path, text in {
        "/etc/apt/sources.list": "deb [trusted=yes] file:/srv/files/debs ./\n",
        "/etc/pip.conf": "[install]\nno-index = true\nfind-links = /srv/files/wheels\ncompile = false\n",
        "/etc/docker/daemon.json": json.dumps(engine),
        "/etc/fstab": "cgroup /sys/fs/cgroup tmpfs noauto\n",  # or Docker's init script makes kernel-wide hierarchies
        "/etc/default/docker": "ulimit() { :; }\n",  # it asks for more files than this machine may allow
        "/etc/default/chrony": 'DAEMON_OPTS="-x"\n',  # runs without the right to set the clock
    }.items():
        host.write(path, text, 0o644)
    for key, value in LIMITS.items():
        host.run(["sh", "-ec", _STAND_IN, f"/proc/sys/{key}", value], check=True)
    return host
