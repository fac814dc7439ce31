"""Chains of a unit Gaussian, in Cobaya's format."""

import numpy as np
import pytest
import yaml
from cobaya.collection import apply_temperature

from cobaya_flaglet.plots.chain_samples import load_chain

INFO = {"likelihood": {"unit": "lambda x: -x**2 / 2"}, "params": {"x": {"prior": {"min": -50, "max": 50}}}}


def write_chain(root, x, temperature=1, sampler="mcmc", post=None):
    info = INFO | {"sampler": {sampler: {"temperature": temperature}}} | ({"post": post} if post else {})
    root.with_name(f"{root.name}.updated.yaml").write_text(yaml.safe_dump(info))
    prior = np.full(x.size, np.log(100))
    minuslogpost = apply_temperature(x**2 / 2 + prior, 1 if post else temperature)
    rows = [np.ones(x.size), minuslogpost, x, prior, prior, x**2, x**2]
    header = "weight minuslogpost x minuslogprior minuslogprior__0 chi2 chi2__unit"
    np.savetxt(f"{root}.1.txt", np.column_stack(rows), header=header)
    return root


def with_burn_in(count=4000):
    return np.concatenate([np.linspace(15, 0, count // 10), np.random.default_rng(1).normal(size=count)])


def test_a_tempered_chain_is_cooled_once(tmp_path):
    x = np.random.default_rng(0).normal(size=4000)
    hot = load_chain(write_chain(tmp_path / "c", 2 * x, temperature=4))
    cooled = load_chain(write_chain(tmp_path / "c.post.a", x, temperature=4, post={"suffix": "a"}))
    assert [hot.std("x"), cooled.std("x")] == pytest.approx([1, 1], abs=0.05)


@pytest.mark.parametrize("post", [{"suffix": "a"}, {"suffix": "a", "skip": 0, "thin": 2}])
def test_burn_in_that_post_did_not_skip_is_dropped(tmp_path, post, caplog):
    samples = load_chain(write_chain(tmp_path / "c.post.a", with_burn_in(), post=post))
    assert samples.std("x") == pytest.approx(1, abs=0.05) and not caplog.text


def test_after_a_skip_nothing_more_is_dropped_unless_asked(tmp_path, caplog):
    root = write_chain(tmp_path / "c.post.a", with_burn_in(), post={"suffix": "a", "skip": 5})
    assert load_chain(root, burn_in=0.2).std("x") == pytest.approx(1, abs=0.05) and not caplog.text
    assert load_chain(root).numrows == 4400 and "Drop more with --burn-in" in caplog.text


def test_nested_samples_have_no_burn_in(tmp_path):
    x = np.random.default_rng(0).normal(size=500)
    assert load_chain(write_chain(tmp_path / "c", x, sampler="polychord")).numrows == 500


def test_a_chain_too_hot_to_reweight_gets_a_warning(tmp_path, caplog):
    load_chain(write_chain(tmp_path / "c", np.random.default_rng(0).normal(0, 12, 200), temperature=144))
    assert "too few to trust" in caplog.text


def test_post_does_not_hide_that_its_chain_has_not_converged(tmp_path, caplog):
    (tmp_path / "c.checkpoint").write_text("sampler: {mcmc: {converged: false}}")
    load_chain(write_chain(tmp_path / "c.post.a", with_burn_in(), post={"suffix": "a"}))
    assert "c has not converged" in caplog.text
