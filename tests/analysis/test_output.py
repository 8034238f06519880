import csv
import io
import itertools

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.cbook import is_math_text

from banditpylib_risk._support.files import slug
from banditpylib_risk.analysis import style
from banditpylib_risk.analysis.formats import csv_text
from banditpylib_risk.errors import RiskWarning
from tests.support import run_python


def test_csv_text_stays_text_and_numbers_stay_numbers():
    row = ["=1+1", "+a", "-a", "@a", " =a", "007", 'a,"b"\rc', -1.5, None, float("nan")]
    assert list(csv.reader(io.StringIO(csv_text(["=h"], [row]), newline=""))) == [
        ["'=h"],
        ["'=1+1", "'+a", "'-a", "'@a", "' =a", "007", 'a,"b"\nc', "-1.5", "", ""],
    ]


def test_a_figure_keeps_odd_labels_and_embeds_its_fonts(tmp_path):
    names = ["$x$", "_a", r"$\nosuchcommand$", "a\0b", "long" * 100]
    with mpl.rc_context({"text.usetex": True}):
        with style.canvas() as figure:
            axes = figure.subplots()
            for name in names:
                axes.plot([0, 1], label=style.literal(name))
            labels = [text.get_text() for text in axes.legend().get_texts()]
        style.save(figure, tmp_path / "a.b")
        assert mpl.rcParams["text.usetex"]
    assert len(labels) == len(names)
    assert not any(map(is_math_text, labels))
    assert (tmp_path / "a.b.png").read_bytes().startswith(b"\x89PNG")
    pdf = (tmp_path / "a.b.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_letters_that_no_font_has_give_one_warning(tmp_path):
    with style.canvas() as figure:
        figure.suptitle("𓀀𓀁")
    with pytest.warns(RiskWarning, match="No font") as caught:
        style.save(figure, tmp_path / "a")
    assert len(caught) == 1


def cielab(colour):
    rgb = np.array(mpl.colors.to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    to_xyz = [[0.4339, 0.3762, 0.1899], [0.2126, 0.7152, 0.0722], [0.0177, 0.1095, 0.8728]]
    x, y, z = np.cbrt(np.maximum(to_xyz @ linear, 0.0026))  # Over the white point's.
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def test_no_two_learners_have_nearly_the_same_colour():
    lines = style.learner_lines([*style.LEARNER_COLOURS, *(f"mine {n}" for n in range(7))])
    colours = [cielab(line["color"]) for line in lines.values()]
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(colours, 2)) > 25


def test_a_learner_keeps_its_colour_and_shares_it_with_no_other():
    names = [*style.LEARNER_COLOURS, *(f"mine {n}" for n in range(7))]
    lines = style.learner_lines(names)
    assert len({line["color"] for line in lines.values()}) == len(names)
    for name in (*style.LEARNER_COLOURS, "mine 0"):
        assert style.learner_lines([name])[name] == lines[name]


@pytest.mark.parametrize(
    ("text", "name"), [("../a/b", "a-b"), ("cvar(alpha=0.5)", "cvar-alpha-0.5"), ("..", "unnamed")]
)
def test_users_text_makes_a_plain_file_name(text, name):
    assert slug(text) == name


def test_importing_analysis_loads_no_matplotlib():
    script = """
import sys, banditpylib_risk
before = set(sys.modules)
import banditpylib_risk.analysis
print({"matplotlib", "pandas"} & set(sys.modules) - before)
"""
    assert run_python("-c", script).stdout == "set()\n"
