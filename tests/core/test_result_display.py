"""A result as a table and as a figure."""

from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt

from ..reference import ROOT, TARGETS


def test_a_result_prints_as_the_command_does(lmpw, tmp_path):
    _, out, err = lmpw("solve", ROOT / "examples/square.toml", "--temperature", 0, "--output", tmp_path / "r.json")
    result = lt.load(tmp_path / "r.json")
    assert str(result) == repr(result) == f"{out}\nNote: {result.messages[0]}" and result.messages[0] in err


def test_a_notebook_gets_a_table_in_which_names_stay_text():
    name = "<script>$x$"
    result = lt.solve(lt.Problem("X0", {name: "Z0"}, {name: 0.3}), temperatures=[1, 2])
    page = ElementTree.fromstring(result._repr_html_())
    cells = ["".join(cell.itertext()) for cell in page.iter("td")]
    assert len(page.findall("table")) == 3 and name in cells and not list(page.iter("script"))
    assert all(cell in str(result) for cell in cells)


def test_equal_curves_stay_visible_and_have_their_errors():
    result = lt.solve(lt.heisenberg(8, targets=TARGETS), temperatures=[2, 1, 0.5], accuracy=1e-2)
    drawn = result.plot()
    x, _, z = (line for line in drawn.axes[1].lines if line.get_linestyle() != "None")
    assert x.get_ydata() == approx(z.get_ydata())
    assert x.get_linewidth() > z.get_linewidth() and x.get_linestyle() != z.get_linestyle()
    bars = np.array(drawn.axes[0].collections[0].get_segments())[:, :, 1]
    assert np.ptp(bars, axis=1) == approx([2 * row["errors"]["energy"] for row in result.curve])
    assert "against temperature" in drawn.get_suptitle() and drawn._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"temperature": 1, "method": "newton"}, "path of the solver at T = 1"),
        ({"temperature": 0}, "the state at T = 0"),
        ({"temperature": 1, "method": "gradient", "max_iterations": 2}, "NOT CONVERGED"),
    ],
)
def test_the_title_says_what_is_shown(options, words):
    assert words in lt.solve(lt.heisenberg(3, targets=TARGETS), **options).plot().get_suptitle()


@pytest.mark.parametrize("name", ["dense.json", "chain.npz", "mixture.npz", "stabilizer.npz"])
def test_results_of_format_1_show_too(name):
    result = lt.load(ROOT / "tests" / "stored" / name)
    assert "energy" in str(result) and "<table>" in result._repr_html_() and len(result.plot().axes) == 3
