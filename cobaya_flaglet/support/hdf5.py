"""What our HDF5 formats share: a name, a version, atomic writing, and plain errors on reading."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py

from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike, atomic_path

_FAMILY = "cobaya-flaglet "


@dataclass(frozen=True)
class FileFormat:
    """`version` is the one that is written, and `command` the subcommand that makes such files."""

    kind: str
    version: int
    command: str

    @contextmanager
    def writing(self, path: PathLike, overwrite: bool = False) -> Iterator[h5py.File]:
        with (
            atomic_path(path, overwrite) as partial,
            h5py.File(partial, "w", libver=("v108", "v108")) as file,
        ):
            file.attrs.update(format=_FAMILY + self.kind, format_version=self.version)
            yield file

    @contextmanager
    def reading(self, path: PathLike, *alternatives: "FileFormat") -> Iterator[h5py.File]:
        """The file, if of this format or an alternative. A failure in the block is reported as damage."""
        remedy = f"Give a file made by 'cobaya-flaglet {self.command}'."
        versions = {_FAMILY + known.kind: known.version for known in (self, *alternatives)}
        if not Path(path).is_file():
            raise InputError(
                f"There is no {self.kind} file {path} (looked for {Path(path).absolute()}). {remedy}"
            )
        try:
            if not h5py.is_hdf5(path):
                raise InputError(f"{path} is not an HDF5 file. {remedy}")
            with h5py.File(path, "r", locking=False) as file:
                if (name := str(file.attrs.get("format"))) not in versions:
                    other = f", but is a {name} file" if name.startswith(_FAMILY) else ""
                    raise InputError(f"{path} holds no {_FAMILY}{self.kind}{other}. {remedy}")
                if (version := file.attrs["format_version"]) > versions[name]:
                    raise InputError(
                        f"{path} has format version {version}, newer than this release's {versions[name]}. "
                        "Upgrade cobaya-flaglet."
                    )
                yield file
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, IndexError) as error:
            raise InputError(
                f"{path} is truncated or damaged ({error}). Copy it again, or remake it."
            ) from error
