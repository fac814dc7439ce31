import h5py
import numpy as np
import pytest

from cobaya_flaglet.inputs.nz.realisations import read_realisations
from cobaya_flaglet.support.errors import InputError

EDGES = np.linspace(0, 2, 41)
Z = (EDGES[1:] + EDGES[:-1]) / 2
MEANS = np.array([0.5, 0.8, 1.2]) + 0.02 * np.random.default_rng(0).normal(size=(12, 3))
NZ = 7 * np.exp(-0.5 * ((Z - MEANS[..., None]) / 0.1) ** 2)  # [realisation, slice, z]


def qp(rows, form="hist"):
    grid, values = (
        ({"meta/bins": EDGES[None]}, "pdfs") if form == "hist" else ({"meta/xvals": Z[None]}, "yvals")
    )
    return {"meta/pdf_name": np.array([form], "S"), f"data/{values}": rows.reshape(-1, 40)} | grid


@pytest.fixture
def means(section, tmp_path):
    """Each realisation's mean redshifts, from files of these arrays. The data's own table has other rows."""

    def run(files, edges=2 * EDGES, **keys):
        for name, arrays in files.items():
            if name.endswith(".npz"):
                np.savez(tmp_path / name, **arrays)
            else:
                with h5py.File(tmp_path / name, "w") as file:
                    file.update(arrays)
        found = read_realisations(section("realisations", **{"path": list(files)} | keys), edges, 3)
        return np.array([table @ (edges[1:] + edges[:-1]) / 2 for edges, table in found])

    return run


@pytest.mark.parametrize("name", ["a.npz", "a.h5"])
@pytest.mark.parametrize(
    "arrays",
    [
        {"z": Z, "nz": NZ},
        {"z_edges": EDGES, "samples": NZ.swapaxes(0, 1), "chi2": np.ones(12)},
        {"zbinsc": Z[::-1], "nz": NZ.T[::-1]},
        {"zlow": EDGES[:-1], "zhigh": EDGES[1:]} | {f"bin{n}": NZ[:, n] for n in (2, 0, 1)},
        {"z_mid": Z} | {f"draw_{n}": table for n, table in enumerate(NZ)},
    ],
)
def test_arrays_with_their_redshifts(name, arrays, means):
    np.testing.assert_allclose(means({name: arrays}), MEANS, atol=1e-5)


def test_arrays_by_name_and_without_redshifts(means):
    np.testing.assert_allclose(means({"a.npz": {"nz": NZ}}, EDGES), MEANS, atol=1e-5)
    both = {"a.h5": {"source/nz": NZ, "source/grid": Z, "lens/nz": NZ[:, ::-1]}}
    for keys in ({"group": "source", "z": "grid"}, {"columns": "source/nz", "z": "grid"}):
        np.testing.assert_allclose(means(both, **keys), MEANS, atol=1e-5)
    with pytest.raises(InputError, match="columns is needed"):
        means(both)


def test_as_many_realisations_as_slices_are_told_apart(means):
    for array in (NZ[:3], NZ[:3].swapaxes(0, 1)):
        np.testing.assert_allclose(means({"a.npz": {"z": Z, "nz": array}}), MEANS[:3], atol=1e-5)


def test_a_group_or_a_file_for_each_realisation(means):
    tables = [{"z": Z} | {f"bin{n}": row for n, row in enumerate(table)} for table in NZ]
    groups = {f"draws/nz_{n}/{key}": x for n, table in enumerate(tables) for key, x in table.items()}
    np.testing.assert_allclose(means({"a.h5": groups}, group="draws/nz_*"), MEANS, atol=1e-5)
    for files in (
        {f"r{n}.npz": x for n, x in enumerate(tables)},
        {f"r{n}.h5": qp(x) for n, x in enumerate(NZ)},
    ):
        np.testing.assert_allclose(means(files, path=f"r*{next(iter(files))[2:]}"), MEANS, atol=1e-5)


@pytest.mark.parametrize("form", ["hist", "interp"])
def test_qp_ensembles(form, means):
    for files in (
        {f"bin{n}.hdf5": qp(NZ[:, n], form) for n in range(3)},
        {"by_realisation.hdf5": qp(NZ, form)},
        {"by_slice.hdf5": qp(NZ.swapaxes(0, 1), form)},
    ):
        np.testing.assert_allclose(means(files), MEANS, atol=1e-5)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.npz": {"z": Z[:-5], "nz": NZ}}, r"\[realisation, 3, 35\]"),
        ({"a.npz": {"z": Z, "nz": NZ[:, :2]}}, r"has the shape \(12, 2, 40\)"),
        ({"a.npz": {"z": Z, "nz": NZ * (MEANS[..., None] < 1.21)}}, "zero throughout"),
        ({"a.npz": {"grid": Z, "nz": NZ}}, "name the array of redshifts"),
        ({"a.h5": qp(NZ[:, 0]), "b.h5": qp(NZ[:, 1])}, "one file for each slice"),
        ({"a.h5": qp(NZ[:, 0])}, "holds 12 distributions"),
    ],
)
def test_bad_realisations(files, message, means):
    with pytest.raises(InputError, match=message):
        means(files)
