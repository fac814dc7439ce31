"""What our HDF5 formats share: a name, a version, a digest, atomic writing, and plain errors on reading."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from cobaya_flaglet.support import integrity
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.file_kinds import HEAD_BYTES, kind_of
from cobaya_flaglet.support.files import PathLike, atomic_path

_FAMILY = "cobaya-flaglet "
_SYMPTOMS = (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError)


def open_for_reading(path: PathLike, **options: Any) -> h5py.File:
    """Open any HDF5 file, even one that this process already has open, or that another has locked."""
    try:
        return h5py.File(path, "r", locking=False, **options)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r", **options)  # one process must open a file in one way


@dataclass(frozen=True)
class FileFormat:
    """One of our HDF5 formats. `version` is the one that is written, and `command` makes such files."""

    kind: str
    version: int
    command: str

    @contextmanager
    def writing(self, path: PathLike, overwrite: bool = False) -> Iterator[h5py.File]:
        """Yield a new file to fill. It is built in memory, since HDF5 cannot recover from a full disk."""
        with atomic_path(path, overwrite) as partial:
            with h5py.File(image := io.BytesIO(), "w", libver=("v108", "v108")) as file:
                file.attrs.update(format=_FAMILY + self.kind, format_version=self.version)
                yield file
            with partial.open("wb") as stream, image.getbuffer() as content:
                stream.write(content)
                stream.write(integrity.trailer(content))

    @contextmanager
    def reading(self, path: PathLike, *alternatives: "FileFormat") -> Iterator[h5py.File]:
        """Yield the open file, if it has this format or one of the alternatives.

        A failure to read it within the block is reported as damage to the file.
        """
        remedy = f"Give a file made by 'cobaya-flaglet {self.command}'."
        if not Path(path).is_file():
            raise InputError(
                f"There is no {self.kind} file {path} (looked for {Path(path).absolute()}). {remedy}"
            )
        try:
            # HDF5 reads through our own stream, and so never meets a lock or another handle.
            with open(path, "rb") as stream:
                head = stream.read(HEAD_BYTES)
                if not (verified := integrity.verify_digest(stream)):
                    integrity.check_heaps(head)
                if not verified and not h5py.is_hdf5(path):
                    other = f", but {kind}" if (kind := kind_of(head)) else ""
                    raise InputError(f"{path} is not an HDF5 file{other}. {remedy}")
                with h5py.File(stream, "r") as file:
                    self._check_format(file, path, alternatives, remedy)
                    if not verified:
                        file.visititems(integrity.check_chunks)
                    yield file
        except InputError:
            raise
        except PermissionError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
        except _SYMPTOMS as error:
            raise InputError(
                f"{path} is truncated or damaged ({error}). Copy it again, or remake it."
            ) from error

    def _check_format(
        self, file: h5py.File, path: PathLike, alternatives: tuple["FileFormat", ...], remedy: str
    ) -> None:
        versions = {_FAMILY + known.kind: known.version for known in (self, *alternatives)}
        if (name := str(file.attrs.get("format"))) not in versions:
            other = f", but is a {name} file" if name.startswith(_FAMILY) else ""
            raise InputError(f"{path} holds no {_FAMILY}{self.kind}{other}. {remedy}")
        if (version := file.attrs["format_version"]) > versions[name]:
            raise InputError(
                f"{path} has format version {version}, newer than this release's {versions[name]}. "
                "Upgrade cobaya-flaglet."
            )
