"""The check that every saved format shares."""

import pytest

from e2ecomms.core import checks


def test_a_format_is_read_up_to_the_newest():
    for version in (1, 2, 2.0):  # MATLAB files hold doubles.
        checks.saved_format("it", version, 2)
    with pytest.raises(ValueError, match=r"This `dict` was saved in format 3, .* 2\. Upgrade"):
        checks.saved_format(dict, 3.0, 2)


@pytest.mark.parametrize("version", [None, "1", 0, 1.5, True, [1], float("nan"), float("inf")])
def test_a_version_that_no_release_writes_is_damage(version):
    with pytest.raises(ValueError, match="it is damaged: the version of its format is"):
        checks.saved_format("it", version, 2)
