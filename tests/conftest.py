import logging
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# Workers of pytest-xdist would otherwise each take every core.
if "PYTEST_XDIST_WORKER" in os.environ:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@pytest.fixture(scope="session", autouse=True)
def camb_accuracy_target():
    import camb

    return camb.config.AccuracyTarget


@pytest.fixture(scope="session", autouse=True)
def remembered_transfer_functions():
    """Many tests ask CAMB for the very same ones, at seconds each."""
    import camb

    compute, known = camb.get_transfer_functions, {}

    def remembering(params, *args, **options):
        key = repr((str(params), camb.config.AccuracyTarget, args, options))
        if key not in known:
            known[key] = compute(params, *args, **options)
        return known[key].copy()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(camb, "get_transfer_functions", remembering)
        yield


@pytest.fixture(scope="session", autouse=True)
def quick_sampler():
    from cobaya_flaglet.inference.sampling import import_sampler_uncompiled

    import_sampler_uncompiled()


@pytest.fixture(autouse=True)
def global_state(camb_accuracy_target):
    """pyccl lowers CAMB's accuracy for the whole process, and Cobaya sets the level of all logging."""
    import camb

    yield
    camb.config.AccuracyTarget = camb_accuracy_target
    logging.root.setLevel(logging.WARNING)


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference files in ../shared are absent")
    return folder


@pytest.fixture(scope="session")
def small_catalogue(tmp_path_factory):
    """A survey whose simulated catalogue exists."""
    from samples import small_survey

    from cobaya_flaglet import simulate

    path = tmp_path_factory.mktemp("small") / "catalogue.fits"
    simulate(small_survey(), path)
    return small_survey(catalogue={"path": str(path)})


@pytest.fixture(scope="session")
def small_data(small_catalogue):
    from cobaya_flaglet import measure

    return measure(small_catalogue)
