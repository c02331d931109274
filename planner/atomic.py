"""Writes a file so that a reader, or a crash, finds either the old content or the new."""

import glob
import os
import stat
from contextlib import suppress
from pathlib import Path

_NAME_KEPT = 40  # characters of a file's name in that of its partial copy, which must fit the file system's limit
_STREAMS = {"/dev/stdout": 1, "/dev/fd/1": 1, "/proc/self/fd/1": 1, "/dev/stderr": 2, "/dev/fd/2": 2}


def write_text(path: str | os.PathLike[str], text: str, *, mode: int | None = None) -> None:
    """Write `text` as UTF-8, in the manner of `write_bytes`."""
    write_bytes(path, text.encode(), mode=mode)


def write_bytes(path: str | os.PathLike[str], data: bytes, *, mode: int | None = None) -> None:
    """Replace the file at `path` in one step, making its folder if need be.

    A symbolic link is followed, and a device or a pipe is written in place. Without `mode`, a file keeps its
    permissions and a new one gets those of the umask. An `OSError` names `path`, and leaves no partial file.
    """
    try:
        _write(Path(path), data, mode)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def remove(path: Path) -> None:
    """Delete a file that no one is writing, and what writers that were killed have left beside it."""
    for each in (*path.parent.glob(_partial_name(glob.escape(path.name[:_NAME_KEPT]), "*")), path):
        each.unlink(missing_ok=True)


def _partial_name(start: str, token: str) -> str:
    return f".{start}.{token}.tmp"


def _write(path: Path, data: bytes, mode: int | None) -> None:
    if str(path) in _STREAMS:  # opening it anew would truncate a file that the shell appends to
        with open(_STREAMS[str(path)], "wb", closefd=False) as stream:
            stream.write(data)
        return
    with suppress(FileNotFoundError):
        existing = path.stat().st_mode
        if not stat.S_ISREG(existing):
            path.write_bytes(data)
            return
        mode = stat.S_IMODE(existing) if mode is None else mode
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(_partial_name(target.name[:_NAME_KEPT], os.urandom(6).hex()))
    try:
        # Created no more open than it will end up, so that a secret is never readable in between.
        with open(
            partial, "xb", opener=lambda name, flags: os.open(name, flags, 0o666 if mode is None else mode)
        ) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if mode is not None:
            partial.chmod(mode)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
