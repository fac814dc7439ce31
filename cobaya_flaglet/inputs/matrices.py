"""Matrices in files, such as the covariance of redshift shifts."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cobaya_flaglet.inputs.tables.entries import as_numbers, as_text
from cobaya_flaglet.inputs.tables.formats import open_table
from cobaya_flaglet.inputs.tables.opening import reading
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike


def read_matrix(path: PathLike, names: Sequence[str] = (), prefix: str = "") -> Real:
    """A two-dimensional array of finite numbers, from a table or a .npy file.

    With `names` it is the covariance of these parameters. If the file names its own, theirs are picked out,
    with the `prefix` or without.
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    if path.suffix == ".npy":
        return _array(path)
    matrix, labels, rows, remarks = _labelled_table(path)
    if not names:
        return matrix
    if len(matrix) != len(labels):
        raise InputError(
            f"{path} has {len(matrix)} rows and {len(labels)} columns. Give a square covariance."
        )
    in_labels = _share_a_name([*labels, *rows], [*names, *(prefix + name for name in names)])
    names = _as_spelt([*labels, *rows] if in_labels else re.findall(r"\w+", remarks), names, prefix)
    if sorted(rows) == sorted(labels):
        matrix = matrix[[rows.index(label) for label in labels]]
    elif labels[0].startswith("col") or _share_a_name(rows, names):
        labels = rows
    if np.abs(matrix - matrix.T).max() > 1e-4 * np.abs(matrix).max():
        raise InputError(f"{path} is not symmetric. Give the covariance, with rows and columns in one order.")
    if not _share_a_name(labels, names):
        _refuse_another_order(path, labels, remarks, names)
        return matrix
    position = {_plain(label): i for i, label in enumerate(labels)}
    if absent := [name for name in names if _plain(name) not in position]:
        raise InputError(f"{path} has no {absent[0]} among its {', '.join(labels)}. Correct it, or names.")
    order = [labels.index(name) if name in labels else position[_plain(name)] for name in names]
    return matrix[np.ix_(order, order)]


def named_in_matrix(path: Path, names: Sequence[str], prefix: str = "") -> bool:
    """Whether a file of a covariance names all of these parameters, with the `prefix` or without."""
    if path.suffix == ".npy":
        return False
    _, labels, rows, _ = _labelled_table(path)
    return set(map(_plain, _as_spelt([*labels, *rows], names, prefix))) <= set(map(_plain, [*labels, *rows]))


def _labelled_table(path: Path) -> tuple[Real, list[str], list[str], str]:
    """The numbers, the labels of the columns and of the rows, and the file's remarks."""
    table = open_table(path)
    labels = [element for name in table.names if name != table.row_labels for element in table.elements(name)]
    row_labels = table.row_labels
    if row_labels is None and len(labels) > 1:
        first = table.whole(labels[:1])[labels[0]]
        if first.dtype.kind in "OU" and np.isnan(as_numbers(first)).all():
            row_labels = labels.pop(0)
    matrix = np.column_stack(table.read(labels))
    rows = as_text(table.whole([row_labels])[row_labels]).tolist() if row_labels else labels
    return matrix, labels, rows, table.remarks


def _as_spelt(labels: Sequence[str], names: Sequence[str], prefix: str) -> list[str]:
    """The names as a file with these labels has them. Those of a kind, such as dz_n, go together."""

    def kind(name: str) -> str:
        return name.rstrip("0123456789")

    known = set(map(_plain, labels))
    prefixed = {kind(name) for name in names if _plain(prefix + name) in known}
    return [prefix * (kind(name) in prefixed) + name for name in names]


def _array(path: Path) -> Real:
    with reading(path):
        matrix = np.load(path, allow_pickle=False)
    if np.ndim(matrix) != 2 or matrix.dtype.kind not in "iuf" or not np.isfinite(matrix).all():
        raise InputError(f"{path} is not a two-dimensional array of finite numbers. Save the matrix as one.")
    return matrix.astype(float)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _share_a_name(labels: Sequence[str], names: Sequence[str]) -> bool:
    return not set(map(_plain, labels)).isdisjoint(map(_plain, names))


def _refuse_another_order(path: Path, labels: Sequence[str], remarks: str, names: Sequence[str]) -> None:
    """A file is taken in the order of `names`, unless its remarks or numbered labels speak against it."""
    mentioned = [word for word in dict.fromkeys(re.findall(r"\w+", remarks)) if word in names]
    theirs, ours = (
        [int(n[-1]) for name in group if (n := re.findall(r"\d+", name))] for group in (labels, names)
    )
    if len(mentioned) == len(names):
        labels, agree = mentioned, mentioned == list(names)
    else:
        unnamed = all(label == f"col{i}" for i, label in enumerate(labels, start=1)) or labels[0] == "0"
        numbered = len(set(theirs)) == len(set(ours)) == len(names) and not unnamed and "[" not in labels[0]
        agree = not numbered or np.array_equal(np.argsort(theirs), np.argsort(ours))
    if not agree:
        raise InputError(
            f"{path} lists {', '.join(labels)}, which is not the order of names ({', '.join(names)}). Put "
            "names in the file's order, or start the file with a line of # and the parameters' names."
        )
