import pickle

import h5py
import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from matplotlib.path import Path as Outline

from cobaya_flaglet.inputs.footprint import mask_files
from cobaya_flaglet.inputs.footprint.coverage import read_footprint
from cobaya_flaglet.support.errors import InputError

SQUARE_DEGREE = np.radians(1) ** 2
BOX = [[350, -10], [20, -10], [20, 30], [350, 30]]


@pytest.fixture
def footprint(section):
    return lambda **values: read_footprint(section("footprint", **values))


@pytest.fixture
def mask(tmp_path):
    """Fractional, with no symmetry, and saved as mask.fits."""
    ra, dec = hp.pix2ang(16, np.arange(3072), lonlat=True)
    values = np.where((ra < 100) & (dec > -20), np.ceil(ra / 25) / 4, 0)
    hp.write_map(tmp_path / "mask.fits", values, dtype="f4")
    return values


def uniform(count, seed=0):
    rng = np.random.default_rng(seed)
    return np.arccos(rng.uniform(-1, 1, count)), rng.uniform(0, 2 * np.pi, count)


KINDS = {
    "cap": {"cap": {"ra": -5, "dec": 70, "radius": 35}},
    "area": {"area": 30000},
    "sky": {"area": 41253},
    "box": {"polygon": BOX},
    "concave": {"polygon": [[0, 0], [80, -40], [40, 10], [90, 60], [10, 35]]},
    "polar": {"polygon": [[0, -50], [100, -40], [80, -60], [200, -30], [300, -45]]},
    "parts": {"polygon": [BOX, [[0, 0], [80, -40], [40, 10]], [[200, 50], [260, 50], [230, 80]]]},
    "map": {"map": "mask.fits"},
    "holes": {"area": 9000, "holes": {"number": 150, "radius": 3, "seed": 2}},
    "map with holes": {"map": "mask.fits", "holes": {"number": 20, "radius": 5}},
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_area_map_and_samples_agree_with_the_coverage(kind, mask, footprint):
    sky = pickle.loads(pickle.dumps(footprint(**KINDS[kind])))
    fine = sky.coverage(*hp.pix2ang(256, np.arange(12 * 256**2)))
    assert sky.area == pytest.approx(4 * np.pi * fine.mean(), rel=4e-3)
    for nside in (4, 32):
        np.testing.assert_allclose(sky.healpix_map(nside), hp.ud_grade(fine, nside), atol=0.07)
        assert 4 * np.pi * sky.healpix_map(nside).mean() == pytest.approx(sky.area, rel=2e-3)

    theta, phi = sky.sample(np.random.default_rng(3), 50_000)
    assert sky.coverage(theta, phi).min() > 0 and phi.min() >= 0 and phi.max() <= 2 * np.pi
    expected = hp.ud_grade(fine, 8) / fine.mean() * 50_000 / 768
    counts, used = np.bincount(hp.ang2pix(8, theta, phi), minlength=768), expected > 10
    chi2 = np.sum((counts - expected)[used] ** 2 / expected[used])
    assert abs(chi2 - used.sum()) < 4 * np.sqrt(2 * used.sum())


def test_a_cap_matches_astropy_separations(footprint):
    theta, phi = uniform(20_000)
    separation = SkyCoord(phi, np.pi / 2 - theta, unit="rad").separation(SkyCoord(355, 70, unit="deg")).deg
    np.testing.assert_array_equal(footprint(**KINDS["cap"]).coverage(theta, phi), separation < 35)
    assert footprint(area=41253).area == pytest.approx(4 * np.pi)


@pytest.mark.parametrize("shape", [{"area": 0.01}, {"polygon": [[3, 0], [3.1, 0], [3.1, 0.1], [3, 0.1]]}])
def test_a_tiny_patch_keeps_its_area_on_a_coarse_map(shape, footprint):
    sky = footprint(**shape)
    assert sky.area == pytest.approx(0.01 * SQUARE_DEGREE, rel=1e-5)
    assert 4 * np.pi * sky.healpix_map(16).mean() == pytest.approx(sky.area, rel=2e-3)
    assert sky.coverage(*sky.sample(np.random.default_rng(0), 10**5)).all()


def test_exact_polygon_areas(footprint):
    box = np.radians(30) * (np.sin(np.radians(30)) + np.sin(np.radians(10)))
    for vertices in (BOX, BOX[::-1], [*BOX, BOX[0]], [[-10, -10], [20, -10], [20, 30], [-10, 30]]):
        assert footprint(polygon=vertices).area == pytest.approx(box, rel=1e-12)
    for dec in (30, -30):
        ring = footprint(polygon=[[ra, dec] for ra in (0, 90, 180, 270)])
        assert ring.area == pytest.approx(np.pi) and ring.coverage(np.radians(90 - 2 * dec), 1.0) == 1


@pytest.mark.parametrize("seed", range(5))
def test_random_polygons_match_matplotlib(seed, footprint):
    rng = np.random.default_rng(seed)
    corners = rng.uniform(10, 60, 40) * np.exp(1j * np.sort(rng.uniform(0, 2 * np.pi, 40)))
    theta, phi = uniform(20_000, seed)
    points = np.degrees([(phi + np.pi) % (2 * np.pi) - np.pi, np.pi / 2 - theta]).T
    expected = Outline(np.transpose([corners.real, corners.imag])).contains_points(points)
    sky = footprint(polygon=np.transpose([corners.real % 360, corners.imag]).tolist())
    np.testing.assert_array_equal(sky.coverage(theta, phi), expected)


@pytest.mark.parametrize(
    ("header", "row"), [("", "{0} {1}"), ("# a box\n", "{0}, {1}"), ("id;Dec;RA\n", "7;{1},0;{0},0")]
)
def test_polygon_files(header, row, tmp_path, footprint):
    (tmp_path / "box.txt").write_text(header + "\n".join(row.format(*vertex) for vertex in BOX))
    assert footprint(polygon="box.txt").area == footprint(polygon=BOX).area


@pytest.mark.parametrize("start", ["350,-1O", "RA,Dec\nabout 350,-10"])
def test_a_faulty_first_vertex_is_not_taken_for_a_title(start, tmp_path, footprint):
    (tmp_path / "box.txt").write_text(f"{start}\n20,-10\n20,30\n350,30\n")
    with pytest.raises(InputError, match="in row 1, which is not a finite number"):
        footprint(polygon="box.txt")


def test_the_des_outline(shared, footprint):
    path = shared / "surveys/des-round19-poly.txt"
    theta, phi = uniform(50_000)
    points = np.degrees([(phi + np.pi) % (2 * np.pi) - np.pi, np.pi / 2 - theta]).T
    sky = footprint(polygon=path)
    np.testing.assert_array_equal(sky.coverage(theta, phi), Outline(np.loadtxt(path)).contains_points(points))
    assert 5000 < sky.area / SQUARE_DEGREE < 5200


def test_holes_follow_their_seed_and_remove_their_area(footprint):
    first, again, other = (
        footprint(area=41253, holes={"number": 3, "radius": 2, "seed": s}) for s in (1, 1, 2)
    )
    assert 4 * np.pi - first.area == pytest.approx(3 * 2 * np.pi * (1 - np.cos(np.radians(2))))
    assert np.array_equal(first.healpix_map(8), again.healpix_map(8))
    assert not np.array_equal(first.healpix_map(8), other.healpix_map(8))


def unseen(values):
    return np.where(values > 0, values, hp.UNSEEN)


MASK_FORMS = {
    "nested": lambda p, m: hp.write_map(p, hp.reorder(m, r2n=True), nest=True, dtype="f8"),
    "unseen": lambda p, m: hp.write_map(p, unseen(m), dtype="f4", coord="C"),
    "nan": lambda p, m: hp.write_map(p, np.where(m > 0, m, np.nan), dtype="f4", fits_IDL=False),
    "partial": lambda p, m: hp.write_map(p, unseen(m), partial=True, dtype="f4"),
    "partial nested": lambda p, m: hp.write_map(p, hp.reorder(unseen(m), r2n=True), True, "f4", partial=True),
    "spelt out": lambda p, m: hp.write_map(p, m, dtype="f4", coord="EQUATORIAL"),
}


@pytest.mark.parametrize("form", MASK_FORMS)
@pytest.mark.parametrize("name", ["form.fits", "form.fits.gz"])
def test_each_form_of_mask_gives_the_clean_one(form, name, mask, tmp_path, footprint):
    MASK_FORMS[form](tmp_path / name, mask)
    sky, (theta, phi) = footprint(map=name), uniform(5000)
    np.testing.assert_array_equal(sky.coverage(theta, phi), mask[hp.ang2pix(16, theta, phi)])
    for nside in (4, 16, 64):
        np.testing.assert_allclose(sky.healpix_map(nside), hp.ud_grade(mask, nside))


@pytest.mark.parametrize(("code", "frame"), [("G", "galactic"), ("E", "barycentricmeanecliptic")])
def test_masks_in_other_frames_match_astropy(code, frame, mask, tmp_path, footprint):
    hp.write_map(tmp_path / "turned.fits", mask, coord=code, dtype="f4")
    theta, phi = uniform(20_000)
    there = SkyCoord(phi, np.pi / 2 - theta, unit="rad").transform_to(frame).spherical
    expected = mask[hp.ang2pix(16, there.lon.deg, there.lat.deg, lonlat=True)]
    sky = footprint(map="turned.fits")
    assert np.mean(sky.coverage(theta, phi) != expected) < 0.01
    assert sky.area == pytest.approx(4 * np.pi * mask.mean(), rel=3e-3)


def as_hdf5(path, arrays, **attributes):
    with h5py.File(path, "w") as file:
        file.create_group("mask").attrs.update(attributes)
        file["mask"].update(arrays)


def as_healsparse(path, pixels, values, nside=16):
    sparse = pytest.importorskip("healsparse").HealSparseMap.make_empty(4, nside, values.dtype)
    sparse[pixels] = values
    sparse.write(str(path))


NESTED = {"nside": 16, "ordering": "nested"}
# Each is given the path, the NESTED pixels that are seen, their values and the whole RING map.
OTHER_MASKS = {
    "sparse.hsp": (lambda path, p, v, m: as_healsparse(path, p, v), {}),
    "whole.txt": (lambda path, p, v, m: np.savetxt(path, m), {"ordering": "ring"}),
    "noted.txt": (
        lambda path, p, v, m: np.savetxt(path, np.c_[p, v], header="NSIDE=16 ORDERING=NESTED\nipix f"),
        {},
    ),
    "bare.txt": (lambda path, p, v, m: np.savetxt(path, np.c_[v, p]), {"pixels": "col2", **NESTED}),
    "whole.h5": (lambda path, p, v, m: as_hdf5(path, {"map": m}, ordering="RING"), {}),
    "part.h5": (lambda path, p, v, m: as_hdf5(path, {"pixel": p, "value": v}, nside=16, nest=True), {}),
    "table.fits": (lambda path, p, v, m: Table({"FRACGOOD": v, "HPIX": p}).write(path), NESTED),
    "table.parquet": (lambda path, p, v, m: Table({"hpix": p, "fraction": v}).write(path), NESTED),
}


@pytest.mark.parametrize("name", OTHER_MASKS)
def test_masks_in_other_formats(name, mask, tmp_path, footprint):
    write, options = OTHER_MASKS[name]
    nested = hp.reorder(mask, r2n=True)
    write(tmp_path / name, np.flatnonzero(nested), nested[nested > 0], mask)
    np.testing.assert_array_equal(footprint(map={"path": name, **options}).healpix_map(16), mask)
    for key in options:
        with pytest.raises(InputError, match=f"map.{key} (is needed|must name)"):
            footprint(map={"path": name, **options, key: None})


def test_healsparse_flags_are_averaged_down_and_bits_are_refused(tmp_path, footprint, monkeypatch):
    monkeypatch.setattr(mask_files, "_FINEST_SPARSE", 8)
    as_healsparse(tmp_path / "flags.hsp", np.arange(7), np.ones(7, bool))
    found = hp.reorder(footprint(map="flags.hsp").healpix_map(8), r2n=True)
    np.testing.assert_array_equal(found, np.pad([1, 0.75], (0, 766)))
    as_healsparse(tmp_path / "bits.hsp", np.arange(2), np.array([1, 4], "i4"))
    with pytest.raises(InputError, match="HealSparse map of bits or counts"):
        footprint(map="bits.hsp")


def test_masks_that_must_be_converted_are_named(tmp_path, footprint):
    Table({"UNIQ": [16, 17]}, meta={"ORDERING": "NUNIQ"}).write(tmp_path / "a.fits")
    (tmp_path / "a.ply").write_text("1 polygons\npolygon 0 ( 1 caps, 1 weight):\n 0 0 1 0.1\n")
    for name, kind in (("a.fits", "a MOC"), ("a.ply", "a mangle")):
        with pytest.raises(InputError, match=f"{name} is {kind}"):
            footprint(map=name)


def test_a_small_partial_mask_of_high_resolution_stays_small(tmp_path, footprint):
    pixels = hp.query_disc(2**15, hp.ang2vec(1.0, 2.0), np.radians(0.2))
    header = fits.Header({"NSIDE": 2**15, "ORDERING": "RING", "COORDSYS": "G"})
    fits.BinTableHDU.from_columns([fits.Column("PIXEL", "K", array=pixels)], header).writeto(
        tmp_path / "a.fits"
    )
    sky = footprint(map="a.fits")
    assert sky.area == pytest.approx(np.pi * 0.2**2 * SQUARE_DEGREE, rel=3e-3)
    assert sky.coverage(*sky.sample(np.random.default_rng(0), 1000)).all()
    assert len(pickle.dumps(sky)) < 3e7


def test_what_a_mask_does_not_say_must_be_declared(mask, tmp_path, footprint):
    np.save(tmp_path / "mask.npy", hp.reorder(mask, r2n=True) > 0)
    with pytest.raises(InputError, match="footprint.map.ordering is needed"):
        footprint(map="mask.npy")
    sky = footprint(map={"path": "mask.npy", "ordering": "nested"})
    np.testing.assert_array_equal(sky.healpix_map(16), mask > 0)

    hp.write_map(
        tmp_path / "two.fits", [1 - mask, mask], column_names=["A", "B"], dtype=["f4"] * 2, coord="SUPER"
    )
    with pytest.raises(InputError, match="map.column must name the mask .* A, B"):
        footprint(map="two.fits")
    with pytest.raises(InputError, match="map.frame is needed, as .* says 'SUPER'"):
        footprint(map={"path": "two.fits", "column": "b"})
    sky = footprint(map={"path": "two.fits", "column": "b", "frame": "equatorial"})
    np.testing.assert_array_equal(sky.healpix_map(16), mask)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m * 25, "values from 6.25 to 25"),
        (lambda m: m - 0.5, "values from -0.5"),
        (lambda m: m * 0, "covers no sky"),
        (lambda m: m[:-1], "not a HEALPix map"),
    ],
)
def test_bad_masks(change, message, mask, tmp_path, footprint):
    np.save(tmp_path / "bad.npy", change(mask))
    with pytest.raises(InputError, match=message):
        footprint(map={"path": "bad.npy", "ordering": "ring"})


@pytest.mark.parametrize("size", [0, 40, 4000, 9000])
def test_a_truncated_mask_is_named(size, mask, tmp_path, footprint):
    (tmp_path / "cut.fits").write_bytes((tmp_path / "mask.fits").read_bytes()[:size])
    with pytest.raises(InputError, match="cut.fits"):
        footprint(map="cut.fits")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "exactly one of map, polygon, cap, area, but has none"),
        ({"area": 1, "polygon": BOX}, "has polygon and area"),
        ({"aera": 1}, "Did you mean 'area'"),
        ({"area": 50000}, "at most 41253"),
        ({"cap": {"ra": 0, "dec": 100, "radius": 1}}, "cap.dec is 100"),
        ({"polygon": [[0, 0], [1, 1]]}, "at least three"),
        ({"polygon": [[0, 0], [1, "x"], [1, 0]]}, "finite number"),
        ({"polygon": [[0, 0], [1, 1], [2, 2]]}, "encloses no area"),
        ({"polygon": [[0, 0], [9, 0], [0, 9], [9, 9]]}, "crosses itself"),
        ({"polygon": [[0, 0], [9, 0], [0, 120]]}, "Dec of 120"),
        ({"polygon": [[0, 0], [200, 0], [200, 9], [0, 9]]}, "either way round"),
        ({"area": 10, "holes": {"number": 100, "radius": 5}}, "cover nearly all"),
        ({"map": "absent.fits"}, "not a file"),
    ],
)
def test_bad_settings(settings, message, footprint):
    with pytest.raises(InputError, match=message):
        footprint(**settings)
