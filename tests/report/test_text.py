"""Names in any script, or with control characters, reach every file; so do the user's settings."""

import os
import subprocess
import sys
import warnings
from xml.etree import ElementTree

import h5netcdf
import matplotlib
import networkx
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, ft2font
from matplotlib.figure import Figure
from support import search

import mosslike
from mosslike import MosslikeWarning, Table, plots
from mosslike.data.names import cut
from mosslike.plots import lettering
from mosslike.report.figures import draw_figures

COUNTS = np.reshape([40, 3, 9, 8, 7, 9, 2, 45], (2, 2, 2))
NAMES, LEVELS = ["性別", "शिक्षा", "V1"], [["男", "女"], ["a", "b"], ["a", "b"]]


@pytest.fixture
def install(monkeypatch, tmp_path):
    """A machine with only matplotlib's own fonts, and a function that installs another."""
    manager, added = font_manager.fontManager, []
    own = [font for font in manager.ttflist if font.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: added)

    def install_font(family, letters):
        pen, builder = TTGlyphPen(None), FontBuilder(1000)
        pen.moveTo((0, 0))
        pen.lineTo((400, 700))
        pen.lineTo((800, 0))
        pen.closePath()
        glyphs = dict.fromkeys([".notdef", "triangle"], pen.glyph())
        builder.setupGlyphOrder(list(glyphs))
        builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "triangle"))
        builder.setupGlyf(glyphs)
        builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (900, 0)))
        builder.setupHorizontalHeader(ascent=800, descent=-200)
        builder.setupNameTable({"familyName": family, "styleName": "Regular"})
        builder.setupOS2()
        builder.setupPost()
        added.append(str(tmp_path / f"{family}.ttf"))
        builder.save(added[-1])

    lettering._fonts_for.cache_clear()
    yield install_font
    lettering._fonts_for.cache_clear()


def written(draw):
    """The texts of a figure, which has a glyph for every letter."""
    ax = draw(Figure().subplots())
    with warnings.catch_warnings(action="error", category=UserWarning):
        ax.figure.draw_without_rendering()
    return {text.get_text() for text in ax.texts}


def mosaic(ax):
    return plots.mosaic(mosslike.fit(Table.from_array(COUNTS, NAMES, levels=LEVELS), "."), ax=ax)


@pytest.mark.parametrize("name", ["graph", "heatmap", "terms"])
def test_a_name_that_no_font_has_becomes_a_code(install, name):
    result = search(Table.from_array(COUNTS, NAMES), "bic", require=[NAMES])
    with pytest.warns(MosslikeWarning, match="VV1 = 性別"):
        assert {"VV1", "VV2", "V1"} <= written(lambda ax: getattr(plots, name)(result, ax))


def test_the_report_has_the_key_to_the_codes(install, tmp_path):
    result = search(Table.from_array(COUNTS, NAMES, levels=LEVELS), "bic")
    with pytest.warns(MosslikeWarning, match="L2 of VV1 = 女") as caught:
        result.save(tmp_path / "run")
    assert len([w for w in caught if issubclass(w.category, UserWarning)]) == 1
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    for text in ("figures show codes", "<td>VV2</td><td>शिक्षा</td>", "L1 = 男, L2 = 女"):
        assert text in page


def test_wide_letters_count_twice_and_no_mark_is_left_alone():
    assert cut("精神的な仕事の負担がとても大きい") == "精神的な仕事…ても大きい"
    assert cut("कि" * 20).split("…")[1].startswith("क")


def test_installed_fonts_are_used_and_no_script_is_garbled(install, monkeypatch):
    install("Test Han", "性別男女")
    install("Test Devanagari", NAMES[1])
    if hasattr(ft2font, "__libraqm_version__"):
        assert {*NAMES, *LEVELS[0]} <= written(mosaic)
        monkeypatch.delattr(ft2font, "__libraqm_version__")
        lettering._fonts_for.cache_clear()
    with pytest.warns(MosslikeWarning, match="installed: VV2 = शिक्षा$"):
        assert {"性別", "VV2", *LEVELS[0]} <= written(mosaic)


def test_control_characters_are_escaped_where_a_format_cannot_hold_them(tmp_path):
    names, escaped = ["a\x01", "a\\x01", "b\x00\uffff"], [r"a\x01 #1", r"a\x01", r"b\x00\uffff"]
    table = Table.from_array(COUNTS, names, levels=[["\x02", "\x1b"]] * 3)
    search(table, "bic", out=tmp_path)
    assert list(networkx.read_graphml(tmp_path / "bic" / "graph.graphml")) == escaped
    with h5netcdf.File(tmp_path / "bic" / "posterior.nc", decode_vlen_strings=True) as file:
        pairs = list(file["posterior"]["pair"][:])
    assert len(set(pairs)) == 3
    assert escaped[2] in pairs[2]
    for name in ("bic/graph", "heatmaps"):
        assert escaped[2] in ElementTree.parse(tmp_path / f"{name}.svg").getroot().itertext()
    assert not set("\x00\x01\x02\x1b\uffff") & set((tmp_path / "report.html").read_text("utf-8"))
    assert mosslike.load(tmp_path).table == table


def test_the_figures_do_not_depend_on_the_users_settings():
    result = search(Table.from_array([[30, 2], [3, 20]]), "bic")
    usual = draw_figures(result)
    settings = {"text.usetex": True, "savefig.dpi": 20, "text.color": "white", "font.size": 40}
    with matplotlib.rc_context(settings):
        assert draw_figures(result) == usual
        assert matplotlib.rcParams["text.usetex"]
        assert not any(text.get_usetex() for text in plots.graph(result, Figure().subplots()).texts)


RIVAL = """
import pathlib
from mosslike.selection.summary.export import arviz

replace = pathlib.Path.replace

def after_a_rival(self, target):
    replace(self, target)
    return replace(self, target)

pathlib.Path.replace = after_a_rival
arviz().from_dict
"""


@pytest.mark.slow
def test_arviz_loads_though_another_process_makes_its_daily_stamp_first(tmp_path):
    environment = os.environ | {
        "XDG_CACHE_HOME": str(tmp_path),
        "MPLCONFIGDIR": matplotlib.get_cachedir(),
    }
    done = subprocess.run([sys.executable, "-c", RIVAL], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
