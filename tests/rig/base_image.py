"""A base image made from this machine's Debian packages, so that the tests pull nothing."""

import io
import os
import re
import subprocess
import tarfile
import tempfile
from pathlib import Path

TAG = "upflab-test-base:1"
PACKAGES = (
    "bash", "coreutils", "dash", "grep", "iperf3", "iproute2", "iputils-ping", "mawk", "netbase", "sed",
    "python3-minimal", "python3.11-minimal", "libpython3.11-minimal", "libpython3.11-stdlib",
)  # fmt: skip
_UNWANTED = re.compile(r"/usr/share/(doc|man|info|locale|lintian|menu|bash-completion)(/|$)")
_LINKS = {"bin": "usr/bin", "sbin": "usr/sbin", "lib": "usr/lib", "lib64": "usr/lib64", "usr/bin/awk": "mawk"}
_FOLDERS = {"tmp": 0o1777, "var/tmp": 0o1777, "root": 0o700, "run": 0o755, "opt": 0o755, "usr/local/bin": 0o755}
_TEXTS = {
    "etc/passwd": "root:x:0:0::/root:/bin/sh\nnobody:x:65534:65534::/:/bin/false\n",
    "etc/group": "root:x:0:\nnogroup:x:65534:\n",
}


def ensure_base_image() -> str:
    """Return the image's tag, making the image first if the engine lacks it."""
    if subprocess.run(["docker", "image", "inspect", TAG], capture_output=True).returncode:
        with tempfile.TemporaryDirectory() as scratch:
            archive = Path(scratch, "root.tar")
            write_root(archive)
            subprocess.run(import_command(archive), check=True, stdout=subprocess.DEVNULL)
    return TAG


def import_command(archive):
    """The command that turns what `write_root` wrote into the image."""
    path = "ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
    return ["docker", "import", "--change", path, "--change", 'CMD ["sh"]', str(archive), TAG]


def write_root(archive):
    """Write the image's file system as a tar file. Files keep their times, on which the .pyc files depend."""
    with tarfile.open(archive, "w", format=tarfile.GNU_FORMAT) as tar:
        for path in sorted(_files()):
            if str(path)[1:] not in _LINKS | _FOLDERS:
                tar.add(path, recursive=False)
        for name, target in _LINKS.items():
            tar.addfile(_entry(name, type=tarfile.SYMTYPE, linkname=target))
        for name, mode in _FOLDERS.items():
            tar.addfile(_entry(name, type=tarfile.DIRTYPE, mode=mode))
        for name, text in _TEXTS.items():
            tar.addfile(_entry(name, size=len(text)), io.BytesIO(text.encode()))


def _entry(name, **fields):
    entry = tarfile.TarInfo(name)
    for field, value in fields.items():
        setattr(entry, field, value)
    return entry


def _files():
    listed = subprocess.run(["dpkg", "--listfiles", *PACKAGES], check=True, stdout=subprocess.PIPE, text=True).stdout
    paths = [Path(line) for line in listed.splitlines() if line.startswith("/") and not _UNWANTED.match(line)]
    paths = [path for path in paths if path.is_file()]
    compiled = [path.parent / "__pycache__" / f"{path.stem}.cpython-311.pyc" for path in paths if path.suffix == ".py"]
    binaries = [path for path in paths if not path.is_symlink() and _is_elf(path)]
    needed = subprocess.run(["ldd", *binaries], capture_output=True, text=True).stdout
    libraries = map(Path, set(re.findall(r"(/\S+) \(0x", needed)))
    # glibc loads libgcc_s only when a thread exits, so ldd does not name it.
    unwinder = Path("/usr/lib").glob("*-linux-gnu*/libgcc_s.so.1")
    locale = Path("/usr/lib/locale/C.utf8").rglob("*")
    return {each for path in (*paths, *compiled, *libraries, *unwinder, *locale) for each in _with_targets(path)}


def _is_elf(path):
    with path.open("rb") as file:
        return file.read(4) == b"\x7fELF"


def _with_targets(path):
    """Yield a file by its real folder, the folders above it, and each step of the links that it leads through."""
    while path.exists():
        path = path.parent.resolve() / path.name
        yield from (path, *path.parents[:-1])
        if not path.is_symlink():
            return
        path = path.parent / os.readlink(path)
