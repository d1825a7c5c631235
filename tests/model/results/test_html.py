"""The summary in notebooks, and the layout of a long mean."""

from html.parser import HTMLParser

import numpy as np
import pytest
import xarray as xr

import xsfa
from xsfa.terms import constant, polynomial


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.open, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.open.append(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        if self.open[-1] != "style":
            self.texts.append(data)


@pytest.fixture(scope="module")
def fit():
    y = xsfa.simulate({"day": np.eye(30), "<b>gauge</b>": np.eye(5) + 1}).rename("<i>rain</i>")
    y.attrs = {"<u>": "<script>$x_1$ &amp;</script>", "history": "long " * 1000}
    with pytest.warns(xsfa.errors.XsfaWarning):
        return y.sfa.fit({"<b>gauge</b>": 1}, max_sweeps=1)


def test_names_and_attrs_stay_text(fit):
    page = Page(fit._repr_html_())
    assert page.tags == {"div", "span", "style", "details", "summary"}
    assert not page.open
    assert {"<b>gauge</b>", "<u>", "<script>$x_1$ &amp;</script>"} <= set(page.texts)
    assert "xsfa.Fit '<i>rain</i>'" in page.texts
    assert "mathjax_ignore" in fit._repr_html_().partition(">")[0]


def test_it_says_all_that_the_text_says(fit):
    words = " ".join(Page(fit._repr_html_()).texts).split()
    text = repr(fit).partition("\n")[2].split()
    assert "converge" in text
    assert words[2 : 2 + len(text)] == text


def test_a_long_attr_is_cut(fit):
    assert max(map(len, Page(fit._repr_html_()).texts)) == 301


def test_xarrays_option_for_plain_text_is_followed(fit):
    with xr.set_options(display_style="text"):
        assert fit._repr_html_() is None


def test_a_long_mean_is_broken_between_its_products():
    y = xsfa.datasets.synthetic_mortality(gaps=False)
    mean = xsfa.hmd.mortality_mean()
    text = repr(y.sfa.fit({}, mean=mean))
    assert max(map(len, text.splitlines())) <= 100
    assert repr(mean) in " ".join(text.split())

    mean = sum((polynomial("age", a) * polynomial("period", a % 3) for a in range(9)), constant())
    text = repr(y.sfa.fit({}, mean=mean))
    assert "+ ... (" in text
    assert "polynomial('age', 8)" not in text
