import numpy as np
import pytest

from cobaya_flaglet.inputs.footprint.coverage import read_footprint
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section


def box(west, east, south, north):
    return [(east, north), (west, north), (west, south), (east, south)]


def area(west, east, south, north):
    return np.radians(east - west) * (np.sin(np.radians(north)) - np.sin(np.radians(south)))


LIMITS = [(10.5, 30.5, -10.5, 10.5), (70.5, 90.5, -20.5, 0.5), (40.5, 45.5, 30.5, 40.5)]
BOXES = [box(*limits) for limits in LIMITS]


def lines(form, parts=BOXES[:1], between=""):
    """`form` may hold ra and dec, the numbers of the part, of the vertex in it and of the row."""
    rows = iter(range(99))
    return between.join(
        "".join(
            form.format(ra=a, dec=d, part=p, vertex=v, row=next(rows)) + "\n" for v, (a, d) in enumerate(part)
        )
        for p, part in enumerate(parts, start=1)
    )


@pytest.fixture
def polygon(section, tmp_path):
    def run(text, **options):
        (tmp_path / "a.txt").write_text(text)
        return read_footprint(
            section("footprint", polygon={"path": "a.txt", **options} if options else "a.txt")
        )

    return run


def assert_boxes(sky, limits):
    assert sky.area == pytest.approx(sum(area(*each) for each in limits), rel=1e-9)
    for west, east, south, north in limits:
        assert sky.coverage(*np.radians([90 - (south + north) / 2, (west + east) / 2])) == 1


RADIANS = [np.radians(BOXES[0])]
SEXAGESIMAL = [
    [("02:02:00", "+10:30:00"), ("00:42:00", "10:30"), ("0h42m", "-10d30m"), ("2:2:0", "-10:30:00")]
]
ONE = {
    "radians in brackets": "RA [rad],Dec [rad]\n" + lines("{ra},{dec}", RADIANS),
    "radians in a row": "RA,Dec\nrad,rad\n" + lines("{ra},{dec}", RADIANS),
    "radians in the names": "dec_rad ra_rad\n" + lines("{dec} {ra}", RADIANS),
    "hours": "RA (hours),Dec\n" + lines("{ra},{dec}", [np.divide(BOXES[0], [15, 1])]),
    "sexagesimal": lines("{ra} {dec}", SEXAGESIMAL),
    "pandas's numbers": "0,1\n" + lines("{ra},{dec}"),
    "pandas's numbers, from Excel": "sep=,\n0,1,\n" + lines("{ra},{dec},"),
    "pandas's index and numbers": ",0,1\n" + lines("{row},{ra},{dec}"),
    "VizieR's names": "DEJ2000,RAJ2000\n" + lines("{dec},{ra}"),
    "Greek names": "DELTA_J2000 ALPHA_J2000\n" + lines("{dec} {ra}"),
    "hours in brackets": "RA[h] Dec[deg]\n" + lines("{ra} {dec}", [np.divide(BOXES[0], [15, 1])]),
    "hours in the name": "ra_h dec\n" + lines("{ra} {dec}", [np.divide(BOXES[0], [15, 1])]),
    "a title like a name": "# DECam footprint\n" + lines("{ra} {dec}"),
    "lat and lon": "lat,lon\n" + lines("{dec},{ra}"),
    "names at the end": "corner_dec,corner_ra\n" + lines("{dec},{ra}"),
    "a rank beside RA": "rank,RA,Decl\n" + lines("{vertex},{ra},{dec}"),
    "named corners": "name,ra,dec\n" + lines("c{vertex},{ra},{dec}"),
}


@pytest.mark.parametrize("form", ONE)
def test_one_outline(form, polygon, caplog):
    assert_boxes(polygon(ONE[form]), LIMITS[:1])
    assert not caplog.text


CLOSED = [[*part, part[0]] for part in BOXES]
SEVERAL = {
    "numbered": "# RA Dec POLY\n" + lines("{ra} {dec} {part}", BOXES),
    "named": "field,ra,dec\n" + lines("W{part},{ra},{dec}", BOXES),
    "interleaved": "id,ra,dec\n"
    + "".join(sorted(lines("{part},{ra},{dec},{vertex}", BOXES).splitlines(True), key=lambda line: line[-2])),
    "vertices counted anew": ",ra,dec\n" + lines("{vertex},{ra},{dec}", BOXES),
    "closed": lines("{ra} {dec}", CLOSED),
    "closed, with gaps": lines("{ra} {dec}", CLOSED, "\n"),
}
SEVERAL["interleaved"] = SEVERAL["interleaved"].replace("dec", "dec,vertex")


@pytest.mark.parametrize("form", SEVERAL)
def test_several_parts(form, polygon):
    assert_boxes(polygon(SEVERAL[form]), LIMITS)


@pytest.mark.parametrize(
    ("text", "options", "key"),
    [
        (lines("{ra} {dec}", BOXES, "\n"), {"parts": "gaps"}, "parts"),
        (lines("{ra} {dec}", BOXES, "# next field\n"), {"parts": "gaps"}, "parts"),
        ("ra,dec\n" + lines("{ra},{dec}", BOXES, "ra,dec\n"), {"parts": "gaps"}, "parts"),
        ("ra dec k\n" + lines("{ra} {dec} {part}.5", BOXES), {"parts": "k"}, "parts"),
        (
            lines("{part} {ra} {dec}", BOXES),
            {"columns": {"ra": "col2", "dec": "col3"}, "parts": "col1"},
            "columns",
        ),
    ],
)
def test_parts_that_are_in_doubt_are_asked_for(text, options, key, polygon):
    with pytest.raises(InputError, match=f"footprint.polygon.{key} is needed"):
        polygon(text)
    assert_boxes(polygon(text, **options), LIMITS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("glon,glat\n" + lines("{ra},{dec}"), "not RA and Dec"),
        ("# in radians\n" + lines("{ra} {dec}", RADIANS), "polygon.units is needed"),
        (lines("{ra} {dec}", [BOXES[0], box(55, 35, 10, -10)], "\n"), "polygon.parts is needed"),
        ("fk5\npolygon(0,0,9,0,9,9)\n", "DS9 region file"),
        ("l b\n" + lines("{ra} {dec}"), "not RA and Dec"),
        ("Our field,\n\n0,1\n" + lines("{ra},{dec}"), "could be a header or the first row"),
        ("0,1\n10,1\n10,11\n0,11\n", "could be a header or the first row"),
        ("ra,dec,order\n10,0,1\n20,0,2\n15,5,4\n20,9,3\n", "column 'order', which may divide or order"),
        (
            "ra,dec,poly,sign\n" + lines("{ra},{dec},{part},{part}", BOXES[:2]).replace(",2\n", ",-1\n"),
            "holes",
        ),
        (lines("{ra} {dec}", [CLOSED[0], BOXES[1]]), "returns to its first vertex and then goes on"),
    ],
)
def test_outlines_that_could_be_misread_are_refused(text, message, polygon):
    with pytest.raises(InputError, match=message):
        polygon(text)


def test_a_first_vertex_at_0_1_is_no_header_among_other_whole_numbers(polygon, caplog):
    assert_boxes(polygon("0 1\n10 1\n10 11\n0 11\n"), [(0, 10, 1, 11)])
    assert_boxes(polygon("0,1\n10.5,1\n10.5,11\n0,11\n"), [(0, 10.5, 1, 11)])
    assert "starts with the vertex (0, 1)" in caplog.text


def test_a_comment_along_an_outline_does_not_divide_it(polygon, caplog):
    circle = 20 + 9 * np.exp(2j * np.pi * np.arange(20) / 20)
    halves = np.split(np.transpose([circle.real, circle.imag]), 2)
    assert polygon(lines("{ra} {dec}", halves, "# south\n")).area == polygon(lines("{ra} {dec}", halves)).area
    assert not caplog.text


def test_undeclared_radians_get_a_warning(polygon, caplog):
    assert_boxes(polygon(lines("{ra} {dec}", RADIANS), units="rad"), LIMITS[:1])
    assert not caplog.text
    polygon(lines("{ra} {dec}", RADIANS))
    assert "could be radians" in caplog.text and "footprint.polygon.units" in caplog.text


def test_overlapping_parts_count_once_and_a_closed_ring_inside_another_is_a_hole(section, polygon, caplog):
    union = read_footprint(section("footprint", polygon=[box(350, 20, 0, 20), box(10, 40, 10, 30)]))
    expected = area(-10, 20, 0, 20) + area(10, 40, 10, 30) - area(10, 20, 10, 20)
    assert union.area == pytest.approx(expected, rel=1e-3) and not caplog.text
    nested = [box(10, 50, 0, 40), box(20, 30, 10, 20)]
    holed = polygon(lines("{ra} {dec}", [[*part, part[0]] for part in nested]))
    assert holed.area == pytest.approx(area(10, 50, 0, 40) - area(20, 30, 10, 20))
    assert polygon("ra dec poly\n" + lines("{ra} {dec} {part}", nested)).area == pytest.approx(
        area(10, 50, 0, 40)
    )
    assert "not taken as holes" in caplog.text


def test_a_list_may_mix_files_and_vertices(section, tmp_path):
    (tmp_path / "a.txt").write_text(lines("{ra} {dec}", BOXES[1:2]))
    assert_boxes(read_footprint(section("footprint", polygon=[*SEXAGESIMAL, "a.txt", BOXES[2]])), LIMITS)


def test_the_roman_footprint(shared, section):
    sky = read_footprint(section("footprint", polygon=shared / "surveys/roman-hlwas-poly.txt"))
    overlaps = 0.52  # slivers along the borders of the six parts, which the quoted area counts twice
    assert sky.area / np.radians(1) ** 2 + overlaps == pytest.approx(5113.9, abs=0.1)


@pytest.mark.parametrize(
    ("ra", "dec", "centre"),
    [
        ("12:30:00", "-00:30:00", (187.5, -0.5)),
        ("12h30m", "+45d15m", (187.5, 45.25)),
        ("045", "-010", (45, -10)),
        ("187d30m00s", "12:30:00.0", (187.5, 12.5)),
    ],
)
def test_a_cap_s_centre_as_astronomers_type_it(ra, dec, centre, tmp_path):
    (tmp_path / "a.yaml").write_text(f"cap:\n  ra: {ra}\n  dec: {dec}\n  radius: 0.001\n")
    assert (
        read_footprint(Section.load(tmp_path / "a.yaml")).coverage(*np.radians([90 - centre[1], centre[0]]))
        == 1
    )


@pytest.mark.parametrize("ra", ["187:30:00", "12:75:00", "noon", 45000])
def test_a_bad_centre_is_refused(ra, section):
    with pytest.raises(InputError, match="footprint.cap.ra is"):
        read_footprint(section("footprint", cap={"ra": ra, "dec": 0, "radius": 1}))
