import gzip

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from cobaya_flaglet.inputs.formats import open_table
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
    ],
    ids=["empty", "zip", "html", "binary", "gzip", "image"],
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


def test_an_array_column_is_refused(table, read):
    table["Z"] = np.ones((50, 3))
    with pytest.raises(InputError, match="'Z' holds 3 values in each row"):
        read(table)
