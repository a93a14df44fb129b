import copy
import dataclasses

import pytest

import e2ecomms as e2e

VALUES = [
    e2e.OFDMFrame(100, subcarriers=[-3, 2]),
    e2e.OFDMFrame.grid(2, 4, pilot_symbols=[0], num_tx=2, pilot_energy=2, first_prefix=1),
    e2e.DegreeDistribution(3, 6, threshold_db=1.1),
    e2e.LDPCCode([[1, 1, 0], [0, 1, 1]], name="mine"),
    e2e.ConvCode((7, 5), 4),
    e2e.EmulatedRadio(faults={"late": 0.1}),
]


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_every_kind_of_value_copies_saves_and_refuses_alike(value):
    config = value.get_config()
    for twin in (copy.deepcopy(value), type(value).from_config(config)):
        assert (twin, hash(twin), twin.get_config()) == (value, hash(value), config)
    assert [other for other in VALUES if other == value] == [value]
    with pytest.raises(AttributeError):
        setattr(value, next(iter(vars(value))), None)
    with pytest.raises(ValueError, match=r"format 9.*Upgrade"):
        type(value).from_config({**config, "format": 9})


def test_a_frame_is_still_a_dataclass():
    assert dataclasses.replace(e2e.OFDMFrame(), prefix=16) == e2e.OFDMFrame(prefix=16)


def test_a_users_code_may_have_attributes_of_its_own():
    class Repetition(e2e.LDPCCode):
        def __init__(self):
            super().__init__([[1, 1]])
            self.distance = 2

    assert (Repetition().distance, Repetition()) == (2, e2e.LinearCode([[1, 1]]))
