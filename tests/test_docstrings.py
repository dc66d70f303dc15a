"""Every public name teaches itself through ``help()``, and its example runs."""

import doctest
import inspect
import pydoc
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from numpydoc.validate import validate

import rtsync
from tests.rig import save_raw
from tools.reference import public_names

NAMES = [full for name, members in public_names().items() for full in (name, *(f"{name}.{one}" for one in members))]
# Of numpydoc's checks, those for sections that we do not ask for, and for the place of the quotes.
NOT_ASKED = {"ES01", "SA01", "GL01", "GL02", "SS05"}


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    """The folder with the file that examples read."""
    folder, simulator = tmp_path_factory.mktemp("examples"), rtsync.simulate.Simulator(sfreq=100.0, seed=0)
    cues = [(8 * index, "independent" if index % 2 else "coupled") for index in range(2, 14)]
    columns = [simulator.ch_names.index(name) for name in ("C3", "C4", "O1", "O2")]
    save_raw(folder / "cued.edf", simulator.read(11_500)[:, columns], 100, ["C3", "C4", "O1", "O2"], cues)
    return folder


def test_every_exported_name_is_in_the_reference():
    assert {*rtsync.__all__, "Simulator"} <= {name.rpartition(".")[2] for name in public_names()}


@pytest.mark.parametrize("name", NAMES, ids=lambda name: ".".join(name.split(".")[-2:]))
def test_its_docstring_has_numpys_form_and_an_example_that_runs(name, recordings, monkeypatch):
    thing = pydoc.locate(name)
    if not (inspect.isclass(thing) or inspect.isfunction(thing)):  # A property or a field needs only a summary.
        assert inspect.getdoc(thing)
        return
    is_made_by_users = not inspect.isclass(thing) or thing.__name__ in ("Processor", "Simulator")
    not_asked = NOT_ASKED if is_made_by_users else NOT_ASKED | {"PR01", "PR02"}
    assert [error for error in validate(name)["errors"] if error[0] not in not_asked] == []

    monkeypatch.chdir(recordings)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {"np": np, "rtsync": rtsync}, name, None, 0)
    failed, _ = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    pyplot.close()
    assert example.examples
    assert not failed


def test_help_explains_the_sampling_rate_and_every_setting():
    assert "sfreq : float" in pydoc.render_doc(rtsync.Processor)
    assert [key for key in rtsync.Settings.model_fields if f"{key} :" not in rtsync.Settings.__doc__] == []


def test_the_package_says_that_it_has_types():
    assert Path(rtsync.__file__).with_name("py.typed").is_file()
