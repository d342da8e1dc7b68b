"""Results to draw. All are made from one small analysis, by changing its products."""

import copy
import functools
from html.parser import HTMLParser

import numpy as np
import xarray as xr

import varqc
from tests.support import small_files
from varqc.report._page import html

LEVELS = np.array([1000.0, 500.0, 250.0])


@functools.cache
def surface():
    return small_files.run()


def changed(result=None, *, analysis=None, feedback=None, **settings):
    result = result or surface()
    summary = copy.deepcopy(result.summary)
    summary["settings"] |= settings
    return varqc.DatasetResult(
        analysis=result.analysis if analysis is None else analysis,
        feedback=result.feedback if feedback is None else feedback,
        summary=summary,
    )


def upper_air():
    """The stations at three levels, given in Pa. Only E at 250 hPa is rejected."""
    level = xr.DataArray(100 * LEVELS, dims="plev", attrs={"units": "Pa"})
    analysis = surface().analysis.expand_dims(plev=3).assign_coords(plev=level)
    analysis["mslp_increment"] = analysis["mslp_increment"] * 0 + level / 100
    feedback = surface().feedback.iloc[np.arange(5).repeat(3)].reset_index(drop=True)
    feedback["pressure_Pa"] = np.tile(100 * LEVELS, 5)
    feedback.loc[[12, 13], ["status", "pge"]] = "used", 0.0
    feedback.loc[[12, 13], "observed"] = feedback["background"] + 1
    return changed(analysis=analysis, feedback=feedback)


class Page(HTMLParser):
    """What a browser would find in the report."""

    def __init__(self, result, rows=None):
        super().__init__()
        self.tags, self.rows, self.words, self.in_cell = [], [], "", False
        self.source = html(result.analysis, result.feedback, result.summary, rows)
        self.feed(self.source)
        self.pictures = [attributes["alt"] for tag, attributes in self.tags if tag == "img"]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self.in_cell = tag in ("td", "th")
        if tag == "tr":
            self.rows.append([])
        elif self.in_cell:
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self.in_cell = False

    def handle_data(self, data):
        self.words += data
        if self.in_cell:
            self.rows[-1][-1] += data
