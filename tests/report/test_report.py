import re
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import stats

from rtsync import Settings
from rtsync.offline import statistics
from rtsync.offline.comparison import compare
from rtsync.report.page import render
from tests.oracles import names, noise, rhythm
from tests.rig import save_raw

ODD = "<img src=x>$\\bad$"


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    """In the task, which has another rate and other channels, T3 and T4 share a rhythm."""
    folder = tmp_path_factory.mktemp("compare")
    rest = 10 * rhythm(80 * 200, 5, 200, (8, 12)) + noise(80 * 200, 5, 1) / 5
    task = 10 * rhythm(60 * 250, 5, 250, (8, 12), 2)
    task[:, 0] = np.roll(task[:, 3], 2)
    return (
        save_raw(folder / "rest_raw.fif", rest, 200, ["T3", "T4", "O1", ODD, "Fz"]),
        save_raw(folder / "task_raw.fif", task + noise(60 * 250, 5, 3) / 5, 250, ["T8", "Pz", "EEG O1", "T7", ODD]),
    )


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.sources, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_every_family_finds_the_pair_that_the_task_couples(recordings):
    measures = ["plv", "plv_p", "imcoh", "phase", "msc", "ridge", "emd_plv"]
    comparison = compare(*recordings, Settings(measures=measures, rate=2, channels="0-4"))
    assert comparison.pairs[0] == ("T3", "T4")
    for section in comparison.sections:
        assert section.coupling.alone[1].tolist() == [True] + [False] * 5 or section.measure == "imcoh", section.measure
        assert section.differs[0] or section.measure == "phase", section.measure
    assert comparison.sections[3].means[1, 0] == pytest.approx(2 * np.pi * 10 * 2 / 250, abs=0.1)


def test_the_page_is_self_contained_and_text_stays_text(recordings):
    page = Page(render(compare(*recordings, Settings(measures="msc", rate=2, channels="0-4"))))
    assert [source[:22] for source in page.sources] == ["data:image/png;base64,"] * 5
    assert f"O1-{ODD}" in page.text
    assert re.search(r"the 4 shared channels.\s+Only at rest: Fz.\s+Only in the task: Pz", page.text)


def test_overlapping_windows_do_not_inflate_the_test(tmp_path):
    paths = [save_raw(tmp_path / f"{n}_raw.fif", rhythm(n * 100, 50, 100, seed=n), 100, names(50)) for n in (180, 62)]
    (section,) = compare(*paths, Settings()).sections
    assert (section.p < 0.05).mean() == pytest.approx(0.05, abs=0.02)


def test_the_test_is_welchs():
    first, second = noise(20, 4), 2 * noise(7, 4, 1) + 5
    first[3, 0] = np.nan
    expected = stats.ttest_ind(first, second, equal_var=False, nan_policy="omit").pvalue
    np.testing.assert_allclose(statistics.difference_p(first, second), expected)


def test_nothing_shared(recordings, tmp_path):
    with pytest.raises(ValueError, match="share fewer than two"):
        compare(recordings[0], save_raw(tmp_path / "x_raw.fif", noise(900, 2), 200, ["C3", "C4"]), Settings())


def test_a_narrower_rhythm_is_not_taken_for_coupling(tmp_path):
    background = noise(20_000, 6) / 10
    narrow = background[::-1] + 3 * rhythm(20_000, 6, 200, (9.6, 10.4), 1)
    paths = [save_raw(tmp_path / f"{n}_raw.fif", data, 200, names(6)) for n, data in enumerate((background, narrow))]
    comparison = compare(*paths, Settings(measures="plv,plv_debiased"))
    biased, debiased = comparison.sections
    assert (biased.coupling.scores[1] > biased.coupling.threshold).any()
    assert not biased.coupling.coupled.any()
    assert "chance itself moves from 0.2" in biased.summary
    assert not debiased.differs.any()
    assert "narrower in one recording" in render(comparison)
