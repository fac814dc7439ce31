"""Writing files so that a failure leaves nothing half-written and nothing lost."""

import errno
import os
import platform
import re
import secrets
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from cobaya_flaglet.support.errors import InputError, MachineError

PathLike = str | os.PathLike[str]

_held_back: ContextVar[dict[Path, Path] | None] = ContextVar("files", default=None)


def check_writable(path: PathLike, overwrite: bool = False) -> Path:
    """Refuse, before any long work, an output that exists or cannot be written. Makes its folder."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or pass --force (overwrite=True in Python).")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder of {path}: {error.strerror}. Choose another.") from error
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write in {path.parent}. Choose another folder for {path.name}.")
    return path


def _partial_prefix() -> str:
    return f".partial-{zlib.crc32(platform.node().encode()):08x}-"


def _remove_abandoned(path: Path) -> None:
    """Remove what a process of this machine was writing to `path` when it was killed outright."""
    pattern = re.compile(rf"{re.escape(_partial_prefix())}(\d{{1,9}})-[0-9a-f]{{4}}-{re.escape(path.name)}")
    with suppress(OSError):
        for match in filter(None, map(pattern.fullmatch, os.listdir(path.parent))):
            try:
                os.kill(int(match[1]), 0)  # signal 0 only asks whether the process lives
            except ProcessLookupError:
                path.with_name(match[0]).unlink()


def _confirm(path: Path) -> None:
    """Raise an error if the disk was full while the file was written.

    NumPy can lose the end of a file without an error, and a network disk may report the failure late.
    """
    with path.open("rb+", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        file.write(b"\0")
        file.truncate(size)
        os.fsync(file.fileno())


def _write_failure(path: Path, error: OSError) -> MachineError:
    """NumPy and astropy report a short write without its cause, which is nearly always a lack of space."""
    cause = error.strerror or f"the disk is full, or a limit was reached ({' '.join(str(error).split())})"
    remedy = "Raise `ulimit -f`" if error.errno == errno.EFBIG else "Check the free space and your quota"
    failure = MachineError(f"Cannot write {path}: {cause}. {remedy}, or write to another disk.")
    failure.errno = error.errno
    return failure


@contextmanager
def atomic_path(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a hidden name, with the same ending, that becomes `path` once the block succeeds."""
    path = check_writable(path, overwrite)
    _remove_abandoned(path)
    partial = path.with_name(f"{_partial_prefix()}{os.getpid()}-{secrets.token_hex(2)}-{path.name}")
    try:
        yield partial
        _confirm(partial)
        check_writable(path, overwrite)
        if (held := _held_back.get()) is None:
            os.replace(partial, path)
        else:
            held[partial] = path
    except (InputError, MachineError):
        raise
    except Exception as error:
        # A library may meet a second error while it cleans up after the first.
        first: BaseException | None = error
        while first and not (isinstance(first, OSError) and first.filename in (None, partial, str(partial))):
            first = first.__context__
        if isinstance(first, OSError):
            raise _write_failure(path, first) from error
        raise
    finally:
        if partial not in (_held_back.get() or {}):
            with suppress(OSError):
                partial.unlink()


@contextmanager
def all_or_none() -> Iterator[None]:
    """The files that `atomic_path` writes in the block appear together, and only if it succeeds."""
    held: dict[Path, Path] = {}
    token = _held_back.set(held)
    try:
        yield
        for partial, path in held.items():
            os.replace(partial, path)
    finally:
        _held_back.reset(token)
        for partial in held:
            partial.unlink(missing_ok=True)
