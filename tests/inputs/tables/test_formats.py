import gzip
import subprocess
import sys

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from cobaya_flaglet.inputs.tables.formats import open_table
from cobaya_flaglet.support.errors import InputError


def arrow(table):
    return pa.table({name: np.array(table[name]) for name in table.colnames})


def nested_hdf5(table, path, group="survey/shapes"):
    with h5py.File(path, "a") as file:
        for name in table.colnames:
            file.create_dataset(f"{group}/{name}", data=table[name], dtype=">f4", compression="gzip")


def in_radians(table):
    table = table.copy()
    for name in ("RA", "DEC"):
        table[name] = np.radians(table[name])
        table[name].unit = "rad"
    return table


def ascii_hdu(table, path):
    fits.TableHDU.from_columns([fits.Column(n, "F16.8", array=table[n]) for n in table.colnames]).writeto(
        path
    )


def after_an_image(table, path):
    fits.HDUList(
        [fits.PrimaryHDU(np.ones((9, 9))), fits.ImageHDU(np.ones(3)), fits.BinTableHDU(table)]
    ).writeto(path)


def with_other_columns(table, path):
    rows = len(table)
    others = [
        fits.Column("NAME", "7A", array=["galaxy"] * rows),
        fits.Column("BITS", "11X", array=np.ones((rows, 11), bool)),
        fits.Column("PDF", "6E", dim="(3,2)", array=np.ones((rows, 2, 3))),
        fits.Column("EPOCHS", "PJ()", array=[np.arange(i % 4) for i in range(rows)]),
        fits.Column("STAR", "L", array=np.ones(rows, bool)),
    ]
    fits.BinTableHDU.from_columns(others + list(fits.BinTableHDU(table).columns)).writeto(path)


def scaled_integers(table, path):
    columns = [fits.Column(name, "J", array=(table[name] - 3) * 256) for name in table.colnames]
    fits.BinTableHDU.from_columns(columns).writeto(path)
    for number in range(1, 7):
        fits.setval(path, f"TSCAL{number}", value=1 / 256, ext=1)
        fits.setval(path, f"TZERO{number}", value=3, ext=1)


def linked_hdf5(table, path):
    nested_hdf5(table, path.with_name("other.h5"))
    with h5py.File(path, "w") as file:
        file["catalog"] = h5py.ExternalLink("other.h5", "survey")
        file["broken"] = h5py.ExternalLink("absent.h5", "survey")
        file["loop/back"] = h5py.SoftLink("/loop")


def hdf5_unit_attributes(table, path):
    with h5py.File(path, "w") as file:
        file.update(dict(in_radians(table).columns))
        file["RA"].attrs["unit"], file["DEC"].attrs["units"] = "rad", np.bytes_("radians")


def with_names(table):
    table.add_column([f"NGC {n}" for n in range(len(table))], 0, "name")
    return table


def as_vector(table, factors=None):
    pairs = np.transpose([table["E1"], table["E2"]])
    table = table["RA", "DEC", "Z", "W"]
    table["e"] = pairs if factors is None else pairs @ factors
    return table


def transposed_hdf5(table, path):
    with h5py.File(path, "w") as file:
        file.update({name: np.transpose(column) for name, column in as_vector(table).columns.items()})


def parquet_folder(table, path):
    path.mkdir()
    (path / "_SUCCESS").touch()
    (path / ".part.0.crc").write_text("sum")
    for number, rows in enumerate(np.array_split(np.arange(50), 12)):
        pq.write_table(arrow(table[rows]), path / f"part.{number}.parquet")


FORMS = {
    "plain.fits": lambda t, p: t.write(p),
    "packed.fits.gz": lambda t, p: t.write(p),
    "packed.fits.bz2": lambda t, p: t.write(p, format="fits"),
    "misnamed.cat": lambda t, p: t.write(p, format="fits"),
    "float32.fits": lambda t, p: Table(t, dtype=["f4"] * 6).write(p),
    "radians.fits": lambda t, p: in_radians(t).write(p),
    "ascii.fits": ascii_hdu,
    "image.fits": after_an_image,
    "wide.fits": with_other_columns,
    "scaled.fits": scaled_integers,
    "nested.h5": nested_hdf5,
    "linked.h5": linked_hdf5,
    "attributes.h5": hdf5_unit_attributes,
    "compound.hdf5": lambda t, p: in_radians(t).write(p, path="a/b", serialize_meta=True),
    "groups.parquet": lambda t, p: pq.write_table(arrow(t), p, row_group_size=7),
    "astropy.parquet": lambda t, p: in_radians(t).write(p),
    "radians.ecsv": lambda t, p: in_radians(t).write(p),
    "plain.csv": lambda t, p: t.write(p),
    "ipac.tbl": lambda t, p: with_names(in_radians(t)).write(
        p, format="ipac", formats=dict.fromkeys(t.colnames, ".17g")
    ),
    "table.vot": lambda t, p: with_names(in_radians(t)).write(p, format="votable"),
    "binary.xml": lambda t, p: t.write(p, format="votable", tabledata_format="binary2"),
    "journal.mrt": lambda t, p: t.write(p, format="ascii.mrt", formats=dict.fromkeys(t.colnames, "13.8f")),
    "records.npy": lambda t, p: np.save(p, t.as_array()),
    "arrays.npz": lambda t, p: np.savez(p, **t.columns),
    "vector.fits": lambda t, p: as_vector(t).write(p),
    "vector.parquet": lambda t, p: as_vector(t).write(p),
    "vector.hdf5": lambda t, p: as_vector(t).write(p, path="data"),
    "vector.h5": lambda t, p: nested_hdf5(as_vector(t), p),
    "vector.vot": lambda t, p: as_vector(t).write(p, format="votable"),
    "vector.ecsv": lambda t, p: as_vector(t).write(p),
    "transposed.h5": transposed_hdf5,
    "structure.fits": lambda t, p: Table({name: [t[name]] for name in t.colnames}).write(p),
    "types.rdb": lambda t, p: t.write(p),
    "complex.fits": lambda t, p: as_vector(t, [1, 1j]).write(p),
    "parts": parquet_folder,
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_clean_galaxies_alone_and_shared(name, table, tmp_path, catalogue, read, same):
    FORMS[name](table, tmp_path / name)
    same(read(name), table)
    for rank, rows in enumerate([slice(0, 16), slice(16, 33), slice(33, 50)]):
        (share,) = catalogue(name).chunks(rank, 3)
        same(share, table[rows])


@pytest.mark.parametrize("name", ["plain.fits", "packed.fits.gz", "nested.h5", "groups.parquet"])
@pytest.mark.parametrize("kept", [0.3, 0.7])
def test_a_truncated_file_is_named(name, kept, table, tmp_path, read):
    path = tmp_path / name
    FORMS[name](table, path)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept)])
    with pytest.raises(InputError, match=f"{name}.*(cut short|complete)"):
        read(name)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "has no rows"),
        (b"PK\x03\x04 and more", "spreadsheet"),
        (b"<!DOCTYPE html>", "web page"),
        (bytes(range(256)) * 9, "not a table"),
        (gzip.compress(b"RA,DEC\n1,2\n" * 99)[:30], "cut short"),
        (fits.PrimaryHDU().header.tostring().encode(), "no FITS table"),
        (b"catalogue: {path: a.fits}\nflaglets: {P: 4}\nfiducial: {H0: 67}\n", "a survey file"),
    ],
    ids=["empty", "zip", "html", "binary", "gzip", "image", "settings"],
)
def test_a_file_that_is_no_table_is_named(content, message, tmp_path, read):
    (tmp_path / "cat.fits").write_bytes(content)
    with pytest.raises(InputError, match=f"cat.fits.*{message}"):
        read("cat.fits")


@pytest.mark.parametrize("card", [b"NAXIS2", b"TFORM2", b"TTYPE2"])
def test_a_fits_header_that_lacks_a_card_is_named(card, table, tmp_path, read):
    table.write(path := tmp_path / "cat.fits")
    path.write_bytes(path.read_bytes().replace(card, b"ABSENT"))
    with pytest.raises(InputError, match="cat.fits"):
        read("cat.fits")


def test_several_fits_tables_need_hdu_unless_one_is_ldac_objects(table, tmp_path, read, same):
    hdus = [fits.BinTableHDU(table[:9], name="NORTH"), fits.BinTableHDU(table, name="SOUTH")]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "two.fits")
    with pytest.raises(InputError, match=r"several tables. Set hdu .* 1 \(NORTH\), 2 \(SOUTH\)"):
        read("two.fits")
    with pytest.raises(InputError, match="no table in HDU 0"):
        read("two.fits", hdu=0)
    same(read("two.fits", hdu=1), table[:9])
    same(read("two.fits", hdu="south"), table)
    fits.setval(tmp_path / "two.fits", "EXTNAME", value="OBJECTS", ext=2)
    same(read("two.fits"), table)


def test_several_hdf5_groups_need_group(table, tmp_path, read, same):
    nested_hdf5(table, tmp_path / "a.h5", "metacal/unsheared")
    nested_hdf5(table[:9], tmp_path / "a.h5", "metacal/sheared")
    with pytest.raises(InputError, match="could be metacal/sheared/RA or metacal/unsheared/RA"):
        read("a.h5")
    with pytest.raises(InputError, match="Did you mean 'metacal/unsheared'"):
        read("a.h5", group="metacal/unshared")
    with pytest.raises(InputError, match="differ in length"):
        read("a.h5", group="metacal/unsheared", columns={"z": "/metacal/sheared/Z"})
    same(read("a.h5", group="/metacal/unsheared/"), table)


def test_null_integers_and_parquet_nulls_are_missing_values(table, tmp_path, read):
    labels = [1, None, *[2] * 48]
    pq.write_table(arrow(table).set_column(2, "Z", pa.array(labels)), tmp_path / "a.parquet")
    table["Z"] = MaskedColumn([label or 0 for label in labels], mask=[not x for x in labels], fill_value=7)
    for source in (table, "a.parquet"):
        with pytest.raises(InputError, match="1 with missing or not a finite number in Z"):
            read(source)


def test_fits_columns_are_decoded_as_astropy_decodes_them(tmp_path):
    columns = {
        kind: np.array([0, 1, np.iinfo(kind).max], kind) for kind in ("u1", "i2", "u2", "u4", "i8", "u8")
    }
    Table({**columns, "flag": [True, False, True], "text": ["N", "South", ""]}).write(tmp_path / "a.fits")
    ours, theirs = open_table(tmp_path / "a.fits"), fits.getdata(tmp_path / "a.fits")
    (block,) = ours.blocks(ours.names)
    for name in ours.names:
        assert block[name].tolist() == list(theirs[name])


@pytest.mark.parametrize("name", ["a.fits", "a.hdf5"])
def test_an_array_column_is_read_by_element(name, table, tmp_path, read, same):
    other = table.copy()
    other["Z"], other["R"] = np.outer(table["Z"], [2, 3, 1]), np.tile([[0.6, 9], [9, 0.8]], (50, 1, 1))
    write(other, tmp_path / name)
    for z in ("Z", "Z[3]"):
        with pytest.raises(InputError, match=r"Z' holds 3 values in each row. Name one as .*Z\[0\]'"):
            read(name, columns={"z": z})
    galaxies = read(
        name, columns={"z": "z[2]", "weight": "W"}, calibration={"R11": "R[0,0]", "R22": "R[1, 1]"}
    )
    same(galaxies, table)
    np.testing.assert_allclose(galaxies.response, 0.7)


def test_both_components_may_name_one_pair(table, read, same):
    pairs = as_vector(table)
    table["E2"] *= -1
    same(read(pairs, columns={"e1": "e", "e2": "-e", "weight": "W"}), table)


def write(table, path, **options):
    if path.suffix == ".hdf5":
        options |= {"path": "data", "serialize_meta": True}
    table.write(path, format={".vot": "votable", ".tbl": "ipac"}.get(path.suffix), **options)


@pytest.mark.parametrize(
    "name", ["a.fits", "a.parquet", "a.hdf5", "a.ecsv", "a.vot", "a.tbl", "b.fits", "b.h5"]
)
def test_masked_entries_are_missing_whatever_lies_under_them(name, table, tmp_path, catalogue, read, same):
    hidden, masked = np.arange(50) % 10 == 0, table.copy()
    masked["Z"] = MaskedColumn(table["Z"], mask=hidden)
    if name == "b.h5":
        nested_hdf5(masked.filled(7), tmp_path / name, "shapes")
        with h5py.File(tmp_path / name, "a") as file:
            file["shapes/Z"].attrs["_FillValue"] = 7
    else:
        write(
            masked,
            tmp_path / name,
            **({"serialize_method": "data_mask"} if name in ("a.ecsv", "b.fits") else {}),
        )
    with pytest.raises(InputError, match="5 with missing or not a finite number in (.*/)?Z"):
        read(name)
    same(read(name, drop_invalid=True), table[~hidden])


@pytest.mark.parametrize("column", ["MASK", "Z_mask", "e1_flag"])
def test_a_mask_that_is_not_applied_is_noted(column, table, read, caplog):
    table[column] = np.arange(50) % 2
    assert len(read(table, select={column: 0})) == 25 and len(read(table, select={column: None})) == 50
    assert not caplog.text
    read(table)
    assert f"has a column '{column}', which is not applied" in caplog.text


def test_the_fields_of_a_parquet_struct_are_columns(table, tmp_path, read, same):
    shape = pa.StructArray.from_arrays([np.array(table["E1"]), np.array(table["E2"])], ["a", "b"])
    pq.write_table(arrow(table["RA", "DEC", "Z", "W"]).append_column("shape", shape), tmp_path / "a.parquet")
    same(read("a.parquet", columns={"e1": "shape.a", "e2": "shape.b", "weight": "W"}), table)


def test_the_folders_of_a_partitioned_table_are_columns(table, tmp_path, read, same):
    table["Z"] = np.arange(50) // 20
    pq.write_to_dataset(arrow(table).set_column(2, "Z", pa.array(table["Z"])), tmp_path / "parts", ["Z"])
    same(read("parts"), table)
    same(read("parts", select={"Z": 1}), table[20:40])


@pytest.mark.parametrize("layout", ["frame", "frame_table"])
def test_a_pandas_store_is_named(layout, tmp_path, read):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if layout == "frame":
            file.update({"cat/axis1": np.arange(5), "cat/block0_values": np.ones((5, 6))})
        else:
            file["cat/table"] = np.ones(5, [("index", "i8"), ("values_block_0", "f8", 6)])
        file["cat"].attrs["pandas_type"] = layout
    with pytest.raises(InputError, match="a.h5.*pandas table.*to_parquet"):
        read("a.h5")


def test_a_catalogue_that_is_open_elsewhere_is_read(table, tmp_path, read, same):
    nested_hdf5(table, path := tmp_path / "a.h5")
    for mode in ("r", "a"):
        with h5py.File(path, mode):
            same(read("a.h5"), table)
    code = "import fcntl, sys; fcntl.flock(f := open(sys.argv[1]), fcntl.LOCK_EX); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code, path], stdin=-1, stdout=-1) as holder:
        holder.stdout.readline()
        same(read("a.h5"), table)
        holder.communicate(b"\n")
