import json
import re

import numpy as np
import pytest

from rtsync import Settings


def test_defaults():
    settings = Settings()
    assert (settings.bands, settings.window, settings.rate) == (("alpha",), 2.0, 20.0)
    assert (settings.measures, settings.filter) == (("plv",), "linear")
    assert settings.pairs is settings.reference is None


def test_the_docstring_has_every_field():
    assert re.findall(r"(?m)^(\w+) : ", Settings.__doc__) == list(Settings.model_fields)


def test_frozen():
    with pytest.raises(ValueError, match="frozen"):
        Settings().window = 3


def test_spellings():
    settings = Settings(bands=[" Alpha", (15, 25.0), "15-25 Hz", np.array([0.5, 4])], measures="PLV, wpli")
    assert settings.bands == ("alpha", "15-25", "0.5-4")
    assert settings.measures == ("plv", "wpli")
    assert {Settings(trigger_mask=mask).trigger_mask for mask in (255, "0255", "0xFF", "0b11111111")} == {255}
    assert Settings(bands=(8, 12), pairs="all", reference="recorded") == Settings(bands="8-12")


def test_json_round_trip():
    settings = Settings(
        bands=["theta", "gamma"], band_windows={"theta": 4}, pairs=["a-b", ("c-d", "e")], channels=[0, "C3"],
        groups=["g=a-b,c-d"], reference=["M1"],
    )  # fmt: skip
    assert Settings(**json.loads(settings.model_dump_json())) == settings
    assert (settings.window_of("theta"), settings.window_of("gamma")) == (4, 2)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"windw": 1}, "did you mean 'window'"),
        ({"bands": ["alpa"]}, "did you mean 'alpha'"),
        ({"bands": [(12, 8)]}, "low edge first"),
        ({"bands": []}, "at least one"),
        ({"bands": [None]}, "two frequencies"),
        ({"measures": ["pvl"]}, "did you mean 'plv'"),
        ({"measures": "coherence"}, "did you mean 'coh'.* tangent_power"),
        ({"measures": "imaginary coherence"}, "did you mean 'imcoh'"),
        ({"trigger_mask": 0}, "such as 255 or 0xff"),
        ({"trigger_mask": True}, "such as 255 or 0xff"),
        ({"filter": "linaer"}, "did you mean 'linear'"),
        ({"window": 0}, "window: must be greater than 0"),
        ({"window": 1e9}, "600"),
        ({"window": float("nan")}, "finite"),
        ({"window": True}, "give a number"),
        ({"rate": "fast"}, "rate: must be a valid number"),
        ({"pairs": [("a", "b", "c")]}, "two channels"),
        ({"groups": ["nothing"]}, "NAME=VALUE"),
        ({"band_windows": {"beta": 1}}, "not among the bands"),
    ],
)
def test_one_line_errors(values, message):
    with pytest.raises(ValueError, match=message) as caught:
        Settings(**values)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"reject": 10}, "0.1 for 10%"),
        ({"pairs": "between"}, "needs several people"),
        ({"people": ["a=x", "A=y"]}, "two people are named"),
        ({"people": ["a=x", "b=x"]}, "both have the stream 'x'"),
        ({"people": ["a.b=x"]}, "letters and digits"),
        ({"people": [f"p{n}=s{n}" for n in range(9)]}, "limit of 8"),
        ({"people": ["a=x", "b=y"], "stream": "z"}, "drop --stream"),
        ({"people": ["a=x", "b=y"], "shifts": "c=5"}, "not among the people"),
    ],
)
def test_settings_that_do_not_fit_together_say_why(values, message):
    with pytest.raises(ValueError, match=message):
        Settings(**values)
