import json
import logging
import subprocess
import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table, vstack
from samples import ROOT, chi2, small_survey

from benchmarks.metadetect import (
    LAYOUTS,
    STEPS,
    bias_without_selection_response,
    checked,
    shear_bias,
    simulate_copies,
    write_copies,
)
from cobaya_flaglet import DataVector, InputError, measure
from cobaya_flaglet.cli import main

CONSTANT = {"sheared_copies": {"redshift": "constant"}}


@pytest.fixture(scope="module")
def copies():
    return simulate_copies(12)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def literal(copies, keep=lambda own: own["snr"] >= 10, components="12"):
    """The surveys' estimator: the difference between the weighted mean shapes of two selected copies."""

    def mean(step):
        return np.average(copies[step][f"e{step[0]}"], weights=copies[step]["weight"] * keep(copies[step]))

    return np.mean([(mean(f"{n}p") - mean(f"{n}m")) / 0.02 for n in components])


def response(catalogue, calibration=CONSTANT):
    return checked({"calibration": calibration} | catalogue).summary.histogram.mean_response


def stacked(copies, column="mdet_step", labels=tuple(STEPS)):
    return vstack(
        [Table(own | {column: [n] * len(own["z"])}) for n, own in zip(labels, copies.values(), strict=False)]
    )


def write_groups(path, columns):
    with h5py.File(path, "w") as file:
        file.update(columns)
    return {"path": path}


@pytest.fixture(scope="module")
def many_copies():
    return simulate_copies(17)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_cut_on_signal_to_noise_is_calibrated(layout, many_copies, tmp_path, caplog):
    assert bias_without_selection_response(many_copies) < -0.04
    catalogue = checked(write_copies(many_copies, layout, tmp_path))
    assert abs(shear_bias(catalogue)) < 0.003 and not caplog.text
    for ends in ((0, 0.5), (0.5, 1.1), (1.1, 9)):  # over which the response falls by a quarter
        assert abs(shear_bias(catalogue, *ends)) < 0.01
    cells = catalogue.summary.histogram
    assert cells.response[cells.z > 1.1].sum() / cells.weight[cells.z > 1.1].sum() < 0.9 * cells.mean_response


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_surveys_estimator_in_each_bin(layout, copies, tmp_path):
    settings = write_copies(copies, layout, tmp_path)
    assert response(settings) == pytest.approx(literal(copies), rel=1e-9)
    calibration = {"sheared_copies": {"redshift": [0, 0.7, 2]}, "m": 0.1}
    (galaxies,) = checked(settings | {"calibration": calibration}).chunks()
    for inside in (lambda z: z <= 0.7, lambda z: z > 0.7):
        expected = literal(copies, lambda own, inside=inside: (own["snr"] >= 10) & inside(own["z"]))
        np.testing.assert_allclose(galaxies.response[inside(galaxies.z)], 1.1 * expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("column", "labels", "name"),
    [
        ("shear_type", ["noshear", "1p", "1m", "2p", "2m"], "a.csv"),
        ("metaStep", ["ns", "1p", "1m", "2p", "2m"], "a.parquet"),
        ("variant", ["00", "1P", "1M", "2P", "2M"], "a.csv"),
        ("mcal", ["unsheared", "sheared_1p", "sheared_1m", "sheared_2p", "sheared_2m"], "a.fits"),
    ],
)
def test_steps_as_surveys_spell_them(column, labels, name, copies, caplog):
    stacked(copies, column, labels)[np.random.default_rng(0).permutation(5 * 2**13)].write(name)
    assert response({"path": name}) == pytest.approx(literal(copies)) and not caplog.text


def test_steps_of_ones_own_in_memory(copies):
    table = stacked(copies, "code", range(5)).to_pandas()
    own = {"column": "code", "labels": dict(zip(STEPS, range(5), strict=True)), "redshift": "constant"}
    assert response({"data": table}, {"sheared_copies": own}) == pytest.approx(literal(copies))
    halved = response({"data": table}, {"sheared_copies": own | {"shear": 0.02}})
    assert halved == pytest.approx(literal(copies) / 2)
    table.loc[table.snr > 40, "code"] = 7
    with pytest.raises(InputError, match="with an unknown step in code, such as 7.*labels"):
        response({"data": table}, {"sheared_copies": own})


@pytest.mark.parametrize("form", ["{name}_{step}", "{step}_{name}", "{name}_{upper}", "mcal_{step}_{name}"])
def test_columns_as_surveys_name_them(form, copies):
    def named(name, step="noshear"):
        return form.format(name=name, step=step, upper=step.upper())

    data = {named(name, step): values for step in copies for name, values in copies[step].items()}
    data |= {named("g", step): np.c_[own["e1"], -own["e2"]] for step, own in copies.items()}
    columns = {name: named(name) for name in ("ra", "dec", "z", "weight")} | {
        "e1": named("g"),
        "e2": named("g"),
    }
    found = response({"data": data, "columns": columns, "select": {named("snr"): {"min": 10}}})
    assert found == pytest.approx(literal(copies))


def test_copies_in_files_hdus_and_txpipes_groups(copies):
    for step, own in copies.items():
        Table(own).write(f"shapes_{step}.fits")
    hdus = [fits.BinTableHDU(Table(own), name=step) for step, own in copies.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("all.fits")
    columns = {f"shear/{s.replace('noshear', '00')}/{k}": v for s in copies for k, v in copies[s].items()}
    for settings in (
        {"path": "shapes_noshear.fits"},
        {"path": "all.fits", "hdu": "NOSHEAR"},
        write_groups("txpipe.h5", columns) | {"group": "shear/00"},
    ):
        assert response(settings) == pytest.approx(literal(copies))


@pytest.fixture
def binned(copies):
    """The copies with the labels 0 and 1 for redshifts, the survey for them, and their responses."""
    Path("nz.txt").write_text("z bin1 bin2\n0.5 1 0\n1.0 1 1\n1.5 0 1\n")
    labelled = {step: own | {"z": 1 * (own["z"] > 0.7)} for step, own in copies.items()}
    expected = [literal(labelled, lambda own, n=n: (own["snr"] >= 10) & (own["z"] == n)) for n in (0, 1)]
    return labelled, {"redshifts": {"table": {"path": "nz.txt"}, "labels": [0, 1]}}, expected


def test_des_y3_with_its_lists_of_rows(binned, caplog):
    copies, survey, expected = binned
    columns = {}
    for step, own in copies.items():
        group, names = "unsheared" if step == "noshear" else f"sheared_{step}", ["e1", "e2", "weight"]
        for name in names + ["ra", "dec"] * (step == "noshear"):
            columns[f"catalog/metacal/{group}/{name.replace('e1', 'e_1').replace('e2', 'e_2')}"] = own[name]
        columns[f"catalog/sompz/{group}/bhat"] = own["z"]
        columns[f"index/select_{step}".removesuffix("_noshear")] = np.flatnonzero(own["snr"] >= 10)
    settings = write_groups("index.h5", columns) | {"preset": "des_y3", "select": None}
    assert checked(settings, **survey).response_record["values"] == pytest.approx(expected)
    assert not caplog.text


def test_des_y6_with_a_group_for_each_bin(binned, caplog):
    copies, survey, expected = binned
    columns = {
        f"mdet/{step}/tomo_bin_{n}/{name}": values[(own["z"] == n) & (own["snr"] > 7)]
        for step, own in copies.items()
        for name, values in own.items()
        for n in (0, 1)
        if name != "z"
    }
    settings = {"group": "mdet/noshear/tomo_bin_*", "columns": {"z": "tomo_bin", "weight": "weight"}}
    record = checked(write_groups("y6.h5", columns) | settings, **survey).response_record
    assert record["values"] == pytest.approx(expected) and not caplog.text


def test_redshifts_joined_to_each_copy(binned):
    copies, survey, expected = binned
    found = {step: Table(own | {"uid": np.arange(2**13)})[own["snr"] > 7] for step, own in copies.items()}
    shapes = {f"{s}/{k}": own[k] for s, own in found.items() for k in own.colnames if k != "z"}
    write_groups("pz.h5", {f"pz/{s}/{k}": own[k][::-1] for s, own in found.items() for k in ("uid", "z")})
    grouped = write_groups("a.h5", shapes) | {"group": "noshear"}
    rows = stacked({step: dict(own.columns) for step, own in found.items()})
    pz = rows["uid", "mdet_step", "z"][::-1]
    rows.remove_column("z")
    for settings in (
        grouped | {"join": {"path": "pz.h5", "group": "pz/noshear", "by": "uid"}},
        grouped | {"join": {"path": "pz.h5", "by": "uid"}, "columns": {"z": "noshear/z", "weight": "weight"}},
        {"data": rows, "join": {"data": pz, "by": ["uid", "mdet_step"]}},
        {
            "data": rows,
            "join": {"data": pz, "by": ["uid", "mdet_step"]},
            "select": {"snr": {"min": 10}, "mdet_step": "noshear"},
        },
    ):
        assert checked(settings, **survey).response_record["values"] == pytest.approx(expected)
    with pytest.raises(InputError, match="no redshifts for the copy 1p"):
        checked(grouped | {"join": {"data": found["noshear"]["uid", "z"]}}, **survey)


def test_a_given_response_gains_the_selection_part(copies):
    """As DES Y1 publishes: R11 and R22, and copies of only what the selection needs."""
    own = copies["noshear"]
    data = (
        own | {f"snr_{step}": copies[step]["snr"] for step in list(STEPS)[1:]} | {"R": 0.9 - 0.15 * own["z"]}
    )
    selection = literal({step: own | {"snr": copies[step]["snr"]} for step in copies})
    expected = np.average(data["R"], weights=own["weight"] * (own["snr"] >= 10)) + selection
    assert selection < -0.01
    assert response({"data": data}, CONSTANT | {"R": "R"}) == pytest.approx(expected, abs=1e-4)


def test_copies_of_one_component_will_do_but_not_of_one_sign(copies):
    table = stacked(copies)
    first = table[np.isin(table["mdet_step"], ["noshear", "1p", "1m"])]
    assert response({"data": first}) == pytest.approx(literal(copies, components="1"))
    with pytest.raises(InputError, match="finds the copy 2p, but no galaxy of 2m"):
        response({"data": table[table["mdet_step"] != "2m"]})
    with pytest.raises(InputError, match="Check that both are complete"):
        response({"data": table[: -(2**12)]})


@pytest.mark.parametrize(
    ("calibration", "message"),
    [
        ({"R": 0.7}, "count it twice"),
        ({"R_selection": 0.01}, "counted twice"),
        ({"sheared_copies": {"redshift": "bins"}}, "cannot be 'bins'"),
        ({"sheared_copies": {"column": "step"}}, "no column 'step' for catalogue.calibration.sheared_copies"),
        ({"sheared_copies": "yes please"}, "must be a mapping"),
    ],
)
def test_bad_settings(calibration, message, copies):
    with pytest.raises(InputError, match=message):
        response({"data": stacked(copies)}, CONSTANT | calibration)


def test_missing_copies_are_named(copies, tmp_path, caplog):
    with pytest.raises(InputError, match="sheared copies: set catalogue.group to mdet/noshear"):
        response(write_copies(copies, "groups", tmp_path) | {"group": None})
    with pytest.raises(InputError, match="finds no sheared copies"):
        response({"data": copies["noshear"]})
    shapes = {f"{name}_{step}": copies[step][name] for step in list(STEPS)[1:] for name in ("e1", "e2")}
    response({"data": copies["noshear"] | shapes})
    assert "no sheared copy of 'snr'" in caplog.text


@pytest.mark.parametrize("layout", LAYOUTS)
def test_copies_that_are_left_unused_get_a_warning(layout, copies, tmp_path, caplog):
    settings = write_copies(copies, layout, tmp_path)
    settings["select"] = {"snr": {"min": 10}} | ({"mdet_step": "noshear"} if layout == "rows" else {})
    for calibration, expected in (({"R": 0.7}, 0.7), ({"sheared_copies": False}, 1), (None, 1)):
        assert response(settings, calibration) == pytest.approx(expected) and not caplog.text
    assert response(settings, CONSTANT) == pytest.approx(literal(copies)) and not caplog.text
    assert response(settings, {}) == 1 and "give a shear response of 0.7" in caplog.text


def test_a_single_copy_is_read_as_it_stands(copies, caplog):
    table = stacked(copies)
    for step in ("noshear", "1p"):
        assert response({"data": table[table["mdet_step"] == step]}, {}) == 1 and not caplog.text
    mixed = checked({"data": table, "calibration": {"R": 0.7}})
    assert mixed.summary.number == np.sum(copies["noshear"]["snr"] >= 10) and "mdet_step" in caplog.text
    assert mixed.summary.histogram.mean_response == pytest.approx(0.7)


@pytest.mark.slow
def test_the_error_is_the_scatter_between_catalogues():
    records = [
        checked({"data": pd.DataFrame(stacked(simulate_copies(11, seed, False)).as_array())}).response_record
        for seed in range(30)
    ]
    scatter = np.std([record["mean"] for record in records], ddof=1)
    assert scatter / np.mean([record["error"] for record in records]) == pytest.approx(1, abs=0.35)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_copies(many_copies, tmp_path):
    peaks = []
    for part in (slice(None, None, 4), slice(None)):
        some = {step: {name: x[part] for name, x in own.items()} for step, own in many_copies.items()}
        settings = write_copies(some, "groups", tmp_path) | {"chunk_rows": 5000}
        tracemalloc.start()
        checked(settings)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 3e6  # the further copies fill 40 MB


@pytest.mark.slow
def test_mpi_ranks_find_the_same_response(copies, tmp_path):
    pytest.importorskip("mpi4py")
    if not (launcher := Path(sys.executable).with_name("mpiexec")).exists():
        pytest.skip("there is no mpiexec beside this Python")
    settings = write_copies(copies, "rows", tmp_path) | {"calibration": {}}  # each rank sees other steps
    code = f"from benchmarks.metadetect import *; print(json.dumps(checked({settings}).response_record))"
    command = [launcher, "-n", "2", sys.executable, "-c", f"import json; {code}"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True, timeout=300).stdout
    found, expected = json.JSONDecoder().raw_decode(said)[0], checked(settings).response_record
    for key in ("mean", "error", "values", "errors"):
        assert found[key] == pytest.approx(expected[key], rel=1e-6)


def five_copies(small_catalogue, dilution):
    table, rng, parts = Table.read(small_catalogue["catalogue"]["path"]), np.random.default_rng(0), []
    for step, shear in STEPS.items():
        parts.append(part := table.copy())
        part["E1"], part["E2"] = (
            (part[k] + g) * dilution(part["Z"]) for k, g in (("E1", shear.real), ("E2", shear.imag))
        )
        part["RA"], part["mdet_step"] = part["RA"] + 3e-6 * rng.normal(size=len(part)), step
    return vstack(parts)


@pytest.mark.slow
def test_five_steps_without_a_selection_give_the_unsheared_rows(small_catalogue, small_data, caplog):
    table = five_copies(small_catalogue, lambda z: 1)
    measure(small_survey(catalogue={"data": table, "select": {"mdet_step": "noshear"}}))
    assert "copies" not in caplog.text
    data = measure(small_survey(catalogue={"data": table}))
    assert any("'mdet_step' has the steps" in warning for warning in data.record["warnings"])
    assert chi2(small_data, data.values - small_data.values) < 1e-3
    assert data.record["counts"]["sheared copies"] == 80_000


@pytest.mark.slow
def test_copies_without_labels_are_named_when_b_modes_fail(small_catalogue):
    table = five_copies(small_catalogue, lambda z: 1)
    table.remove_column("mdet_step")
    warnings = " ".join(measure(small_survey(catalogue={"data": table})).record["warnings"])
    assert "within an arcsecond" in warnings and "sheared copies" in warnings and "signs" not in warnings


@pytest.mark.slow
def test_measure_weights_the_redshifts_by_the_response_and_prints_it(small_catalogue, capsys, caplog):
    table = five_copies(small_catalogue, lambda z: 0.95 - 0.4 * np.log1p(z))
    table["R"] = 0.95 - 0.4 * np.log1p(table["Z"])
    table.write("shapes.fits")
    catalogue = {"path": "shapes.fits", "select": {"mdet_step": "noshear"}}
    known = measure(small_survey(catalogue=catalogue | {"calibration": {"R": "R"}}))
    survey = small_survey(catalogue=catalogue | {"calibration": {"sheared_copies": True}})
    Path("survey.yaml").write_text(json.dumps(survey))
    with caplog.at_level(logging.WARNING):
        assert main(["measure", "survey.yaml", "-o", "data.h5"]) == 0
    data = DataVector.load("data.h5")
    assert f"selection part: {known.record['mean_response']:.4f} +- 0.0" in capsys.readouterr().out
    for found, expected in ((data.values, known.values), (data.predict(), known.predict())):
        assert chi2(known, found - expected) < 1e-3
