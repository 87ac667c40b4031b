import json

import pytest

from tiltwright.align.methods import METHODS
from tiltwright.model.errors import InputError
from tiltwright.prepare.settings import PreparationSettings


@pytest.mark.parametrize(
    "settings", [*(method.settings() for method in METHODS.values()), PreparationSettings(region=(1, 2, 3, 4))]
)
def test_settings_survive_json(settings):
    assert type(settings).from_dict(json.loads(json.dumps(settings.to_dict()))) == settings


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"kind": "blob"}, "Choose from: compact, slab"),
        ({"binning": 0}, "at least 1"),
        ({"binning": 2.5}, "whole number"),
        ({"hot_pixels": "no"}, "true or false"),
        ({"colour": 1}, "no setting called 'colour'"),
        ({"region": (1, 2, 3)}, "4 numbers"),
    ],
)
def test_a_bad_setting_says_what_is_allowed(values, cause):
    with pytest.raises(InputError, match=cause):
        PreparationSettings.from_dict(values)
