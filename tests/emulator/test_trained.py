import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import toy

from cobaya_flaglet import InputError
from cobaya_flaglet.emulator.trained import TrainedEmulator
from cobaya_flaglet.inference.run_file import quiet_model

VERSION_1 = Path(__file__).with_name("version1.h5")  # of toy.run(); never to be remade
VERSION_2 = VERSION_1.with_name("version2.h5")  # of toy.Code with w and wa, as below; never to be remade
EXAMPLE = Path(__file__).parents[2] / "data" / "example.h5"


def test_a_version_1_file_still_gives_its_tables():
    trained = TrainedEmulator.load(VERSION_1)
    inputs = np.array([0.16, 0.68])
    tables, derived = trained.setup.layout.split(trained.tables(inputs))
    k, z, pk = tables["Pk_grid", True, "delta_tot", "delta_tot"]
    assert np.allclose(pk, toy.power(k, *inputs) / (1 + z[:, None]) ** 2, rtol=1e-3)
    assert derived["S8"] == pytest.approx(0.68 * (toy.omegam(0.16) / 0.3) ** 0.5, rel=1e-4)
    assert trained.reach(inputs) <= 1 < trained.reach(np.array([0.39, 1.45]))


def test_a_version_2_file_still_gives_its_tables():
    trained = TrainedEmulator.load(VERSION_2)
    assert trained.setup.varied == ("sigma8", "w", "wa") and trained.variables.early_redshifts.size == 2
    for sigma8, w, wa in [(0.7, -1.0, 0.0), (0.68, -0.8, 0.6)]:
        tables = trained.setup.layout.split(trained.tables(np.array([sigma8, w, wa])))[0]
        k, _, pk = tables["Pk_grid", True, "delta_tot", "delta_tot"]
        assert np.allclose(pk[0], toy.growth(w, wa) * toy.power(k, 0.15, sigma8), rtol=1e-3)


def test_a_version_1_file_still_runs(ready):
    ready["theory"]["cobaya_flaglet.Emulator"]["file"] = str(VERSION_1)
    point = {"omch2": 0.16, "sigma8": 0.68, "gain": 1.0}
    assert quiet_model(ready).loglike(point)[0] == pytest.approx(
        quiet_model(toy.run()).loglike(point)[0], abs=0.01
    )


def test_saving_changes_nothing(tmp_path):
    trained = TrainedEmulator.load(VERSION_1)
    trained.save(tmp_path / "copy.h5")
    copy, inputs = TrainedEmulator.load(tmp_path / "copy.h5"), np.array([0.14, 0.72])
    assert (copy.setup, copy.record) == (trained.setup, trained.record)
    assert np.array_equal(copy.tables(inputs), trained.tables(inputs))


def test_files_that_are_not_emulators_are_named_as_such(tmp_path):
    (tmp_path / "text.h5").write_text("file: 1")
    (tmp_path / "cut.h5").write_bytes(VERSION_1.read_bytes()[:-2000])
    for path, message in [
        (tmp_path / "absent.h5", "There is no emulator"),
        (tmp_path / "text.h5", "not an HDF5 file"),
        (tmp_path / "cut.h5", "truncated or damaged"),
        (EXAMPLE, "holds no cobaya-flaglet emulator"),
    ]:
        with pytest.raises(InputError, match=message):
            TrainedEmulator.load(path)


def test_newer_and_damaged_files_are_refused(tmp_path):
    path = shutil.copy(VERSION_1, tmp_path / "edited.h5")
    with h5py.File(path, "r+") as file:
        offset = file["polynomial/components"].id.get_chunk_info(0).byte_offset
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match="format version 3.*Upgrade"):
        TrainedEmulator.load(path)
    content = bytearray(VERSION_1.read_bytes())
    content[offset + 40] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="truncated or damaged"):
        TrainedEmulator.load(path)
