"""Pictures and pages, as a user asks for them."""

import base64
import re
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.patches import StepPatch

import ccdsl
from ccdsl.cli import main
from ccdsl.output.pictures.files import picture_file

LABEL = r"$\oops_{$ <script>&Ω"
JOINT = f"""
set K = {{"{LABEL}", _b}}
param level = 0.9
param spread[K] = [1, 3]
random d[k in K] ~ normal(mean = 10, sd = spread[k])
var x[K] >= 0, <= 18
minimize _cost: sum(x[k] for k in K)
chance served: P(all(d[k] <= x[k] for k in K)) >= level
"""
SINGLE = "random d ~ normal(mean = 10, sd = 2)\nvar x <= 14\nminimize x\nchance c: P(d <= x) >= 0.9\n"


@pytest.fixture(scope="module")
def joint():
    return ccdsl.solve(JOINT)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "joint.ccm").write_text(JOINT, encoding="utf-8")
    (tmp_path / "single.ccm").write_text(SINGLE)
    return tmp_path


def words(svg):
    return " ".join(
        element.text or "" for element in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    )


def test_the_shaded_tail_has_the_area_of_the_risk():
    failing, holding = (patch.get_data() for patch in ccdsl.plot(SINGLE).axes[0].findobj(StepPatch))
    assert failing.edges[-1] == holding.edges[0] == 0
    assert failing.values @ np.diff(failing.edges) == pytest.approx(0.1, abs=0.003)


def test_the_bars_are_the_allocated_risks_largest_first(joint):
    widths = [bar.get_width() for bar in ccdsl.plot(joint, "shares").axes[0].patches]
    assert widths == sorted((share for _, share in joint.chance[0].shares), reverse=True)
    assert (1 - widths[0]) * (1 - widths[1]) == pytest.approx(0.9, abs=1e-4)


@pytest.mark.parametrize("kind", ["rows", "shares", "region"])
def test_labels_are_shown_as_written_whatever_the_settings(joint, kind):
    with matplotlib.rc_context({"text.usetex": True}):
        text = words(picture_file(ccdsl.plot(joint, kind), ".svg")[0])
    assert LABEL in text
    assert kind != "region" or "_cost = " in text


@pytest.mark.parametrize(("suffix", "mark"), [(".png", b"\x89PNG"), (".svg", b"<?xml"), (".pdf", b"%PDF")])
def test_files_do_not_vary(joint, suffix, mark):
    first, second = (picture_file(ccdsl.plot(joint, "shares"), suffix)[0] for _ in range(2))
    assert first.startswith(mark)
    assert first == second
    assert b"Date" not in first and b"dc:date" not in first


def test_a_letter_that_no_font_has_gives_a_warning():
    picture = ccdsl.plot(ccdsl.solve(JOINT.replace("Ω", "\U0010fffd")), "shares")
    assert [warning.code for warning in picture_file(picture, ".png")[1]] == ["missing-font"]


def test_the_frontier_joins_only_checked_answers():
    sweep = ccdsl.sweep(SINGLE, "level", [0.9, 0.999, 0.5], jobs=1)
    picture = ccdsl.plot(sweep)
    expected = [[0.5, 10], [0.9, 12.5631], [0.999, np.nan]]
    assert picture.axes[0].lines[0].get_xydata() == pytest.approx(np.array(expected), abs=1e-3, nan_ok=True)
    assert [label.get_text() for label in picture.legends[0].texts] == ["passed the check", "proved infeasible"]


def test_a_comparison_puts_what_failed_last_whatever_its_objective(folder):
    methods = ["--method", "nominal", "--method", "exact", "--method", "hoeffding", "--jobs", "1"]
    assert main(["compare", "single.ccm", *methods, "-o", "methods.svg"]) == 0
    text = words((folder / "methods.svg").read_bytes())
    assert text.index("exact") < text.index("nominal")
    assert all(part in text for part in ("12.5631", "50.00%", "failed the check", "1 without a point"))


def test_the_command_draws_each_method_and_opens_no_window(folder):
    assert (
        main(["plot", "joint.ccm", "--method", "nominal", "--method", "chebyshev(split = equal)", "-o", "plane.svg"])
        == 0
    )
    text = words((folder / "plane.svg").read_bytes())
    assert "nominal: 20, achieves 25.00% (violated)" in text
    assert "chebyshev(split = equal): no answer (status unknown); it allows no point" in text
    assert "matplotlib.pyplot" not in sys.modules


@pytest.mark.parametrize(
    ("arguments", "code", "said"),
    [
        ("single.ccm --kind region -o p.png", 2, "this model has 1 variable"),
        ("single.ccm --kind shares -o p.png", 2, "no joint chance constraint"),
        ("single.ccm --method exact --method cvar -o p.png", 2, "one method"),
        ("joint.ccm --method hoeffding -o p.png", 2, "does not apply"),
        ("single.ccm -o p.jpg", 2, ".png, .svg or .pdf"),
        ("single.ccm --method chebyshev -o p.png", 1, "no point to draw"),
    ],
)
def test_a_refusal_says_why_and_leaves_the_file(folder, capsys, arguments, code, said):
    (folder / "p.png").write_text("earlier")
    assert main(["plot", *arguments.split()]) == code
    assert said in capsys.readouterr().err
    assert (folder / "p.png").read_text() == "earlier"


def test_a_result_takes_no_arguments_for_solving(joint):
    with pytest.raises(ccdsl.InputError, match="solved already"):
        ccdsl.plot(joint, methods=["cvar"])


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.names, self.addresses, self.text = set(), [], ""
        self.feed(page)

    def handle_starttag(self, name, attributes):
        self.names.add(name)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, text):
        self.text += text


def test_the_page_holds_everything_and_runs_nothing(folder):
    assert main(["solve", "joint.ccm", "--set", "level=95%", "-o", "report.html"]) == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    tags = Tags(page)
    assert not tags.names & {"script", "link", "iframe", "object"}
    assert not re.search(r"https?:|url\(|@import", page)
    pictures = [address for address in tags.addresses if not address.startswith("#")]
    assert [LABEL in words(base64.b64decode(address.partition(",")[2])) for address in pictures] == [True] * 3
    assert all(line in tags.text for line in JOINT.splitlines())
    assert "Solved with level = 95%" in tags.text
    assert "Required 95%, achieved 95.00%: met" in tags.text
    assert '<span class="k">chance</span>' in page


def test_the_page_of_a_sweep_has_its_table_and_frontier(folder):
    assert main(["sweep", "single.ccm", "level=0.5,0.9", "--jobs", "1", "-o", "sweep.html"]) == 0
    page = (folder / "sweep.html").read_text(encoding="utf-8")
    assert '<td class="r">12.5631</td>' in page
    assert page.count("<img") == 1


def test_importing_loads_nothing_heavy():
    heavy = "{'numpy', 'matplotlib', 'pandas', 'IPython', 'pygments'}"
    code = f"import sys, ccdsl.cli; sys.exit(', '.join({heavy} & set(sys.modules)) or None)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr == ""
