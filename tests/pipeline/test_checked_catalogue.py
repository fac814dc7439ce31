import numpy as np
import pytest
from samples import small_survey

from cobaya_flaglet import InputError
from cobaya_flaglet.pipeline.checked_catalogue import CheckedCatalogue
from cobaya_flaglet.survey.survey_file import Survey

R = np.array([0.77, 0.73, 0.70, 0.63])
BINS = np.arange(200) % 4


@pytest.fixture
def responses(tmp_path):
    """The response of each galaxy, for these observed redshifts or labels."""
    np.savetxt(tmp_path / "nz.txt", np.c_[[0.3, 0.6, 0.9, 1.2], np.eye(4)], header="z bin1 bin2 bin3 bin4")

    def run(z, redshifts, select=None, **calibration):
        data = dict(
            zip(
                ("RA", "DEC", "E1", "E2"),
                np.random.default_rng(0).random((4, 200)) * [[90], [60], [1], [1]],
                strict=True,
            )
        )
        catalogue = {
            "data": data | {"Z": z},
            "select": select,
            "calibration": {"R": R.tolist()} | calibration,
        }
        redshifts = {"table": {"path": str(tmp_path / "nz.txt")}} | redshifts
        (galaxies,) = CheckedCatalogue(
            Survey(small_survey(catalogue=catalogue) | {"redshifts": redshifts}), None
        ).chunks()
        return galaxies.response

    return run


@pytest.mark.parametrize("labels", [[0, 1, 2, 3], [1, 2, 3, 4], [2, 5, 10, 20]])
def test_each_label_takes_its_own_value(labels, responses, caplog):
    found = responses(np.take(labels, BINS), {"labels": labels}, m=[0.1, 0, 0, -0.1])
    np.testing.assert_allclose(found, (R * [1.1, 1, 1, 0.9])[BINS])
    part = responses(np.take(labels, BINS), {"labels": labels}, {"Z": {"min": labels[1]}})
    np.testing.assert_allclose(part, R[BINS[BINS > 0]])
    assert not caplog.text


@pytest.mark.parametrize("edges", [[0, 1, 2, 3, 4], [0, 0.45, 0.7, 1, 3]])
@pytest.mark.parametrize("select", [None, {"Z": {"min": 1}}])
@pytest.mark.parametrize("redshifts", [{"labels": [0, 1, 2, 3]}, {"slices": [-0.5, 0.5, 1.5, 2.5, 3.5]}])
def test_edges_that_give_a_label_anothers_value_are_refused(edges, select, redshifts, responses):
    with pytest.raises(InputError, match="which no galaxy takes.*Remove z_edges"):
        responses(BINS, redshifts, select, z_edges=edges)


def test_edges_that_are_right_still_serve(responses, caplog):
    halves, slices = [-0.5, 0.5, 1.5, 2.5, 3.5], [0.1, 0.4, 0.7, 1.0, 1.3]
    np.testing.assert_allclose(responses(BINS, {"labels": [0, 1, 2, 3]}, {"Z": 2}, z_edges=halves), R[2])
    np.testing.assert_allclose(
        responses(BINS + 1, {"labels": [1, 2, 3, 4]}, z_edges=[0, 1, 2, 3, 4]), R[BINS]
    )
    z = 0.25 + 0.3 * BINS
    np.testing.assert_allclose(responses(z, {"slices": slices}), R[BINS])
    np.testing.assert_allclose(responses(z, {"slices": slices}, {"Z": {"min": 1}}, z_edges=slices), R[3])
    assert not caplog.text
    responses(z, {"slices": slices}, z_edges=[0, 1, 2, 3, 4])
    assert "which no galaxy takes" in caplog.text


def test_the_values_must_be_those_of_the_catalogues_labels(responses):
    with pytest.raises(InputError, match="has 3 values, but redshifts has 4 labels"):
        responses(BINS, {"labels": [0, 1, 2, 3]}, R=[0.7, 0.7, 0.7])
    with pytest.raises(InputError, match="0.63, which no galaxy takes"):
        responses(BINS % 3, {"labels": [0, 1, 2, 3]})
