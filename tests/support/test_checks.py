import numpy as np
import pytest

from cobaya_flaglet.support.checks import number, read_only
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.transform import Flaglets, h_kernel, j_kernel, laguerre_functions


@pytest.mark.parametrize("value", [3, 3.0, np.float32(3), np.int8(3), np.array(3.0), "3", "3e0"])
def test_a_number_may_come_in_any_form(value):
    assert number("x", value, above=0) == 3 and type(number("x", value)) is float


@pytest.mark.parametrize("value", [True, np.True_, None, "three", "nan", np.inf, [3], 3j, 10**400, 0])
def test_anything_else_is_refused(value):
    with pytest.raises(InputError, match="x must be a finite number above 0"):
        number("x", value, above=0)


def test_the_transforms_use_the_number_that_text_spells():
    np.testing.assert_array_equal(laguerre_functions(3, 1.0, "2"), laguerre_functions(3, 1.0, 2))
    np.testing.assert_array_equal(j_kernel("2", 1.0, 3, "2", "limber"), j_kernel(2, 1.0, 3, 2, "limber"))
    np.testing.assert_array_equal(h_kernel("2", 1, 1, 1, 1, 3, "2", "2"), h_kernel(2, 1, 1, 1, 1, 3, 2, 2))
    assert Flaglets(8, 8, lam="3", nu="2", tau="2").lam == 3


def test_a_kept_array_is_a_copy():
    given = np.ones(3)
    assert not read_only("x", given).flags.writeable and given.flags.writeable
