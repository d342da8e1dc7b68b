"""Results to draw. All are made from one small analysis, by changing its products."""

import base64
import copy
import functools
import json
import re
import zlib
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import xarray as xr

import varqc
from tests.support import small_files
from varqc.report import html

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


def content_of(source):
    """What a page carries for its scripts to draw."""
    packed = re.search(r'<script id="data"[^>]*>([^<]*)<', source)[1]
    return json.loads(zlib.decompress(base64.b64decode(packed)))


def values_of(packed):
    codes = np.frombuffer(base64.b64decode(packed["codes"]), "<i2").cumsum()
    return np.where(codes, (packed["base"] + codes) * packed["step"], np.nan)


class Page(HTMLParser):
    """What a browser would find in the report, before it runs any script."""

    def __init__(self, result, rows=None):
        super().__init__()
        self.tags, self.rows, self.words, self.inside = [], [], "", None
        rows = result._rows if rows is None else rows
        analysis = getattr(result, "analysis", None)
        self.source = html(analysis, result.feedback, result.summary, rows)
        self.feed(self.source)
        self.content = content_of(self.source)
        self.listed = pd.DataFrame(self.content["rows"])

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self.inside = tag
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self.inside = None

    def handle_data(self, data):
        if self.inside not in ("script", "style"):
            self.words += data
        if self.inside in ("td", "th"):
            self.rows[-1][-1] += data
