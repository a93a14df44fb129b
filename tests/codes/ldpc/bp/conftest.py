import pytest
import tensorflow as tf

from tests.codes.ldpc.bp.plain import VARIANTS


@pytest.fixture(params=VARIANTS.values(), ids=VARIANTS.keys())
def variant(request):
    """The settings of each rule and schedule in turn."""
    return request.param


@pytest.fixture
def uncompiled():
    """Runs the definition operation by operation, which on a tiny code beats compiling it."""
    tf.config.run_functions_eagerly(True)
    yield
    tf.config.run_functions_eagerly(False)
