"""Every kind of report in a real browser: at a phone's width, a desk's and that of paper."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import mortcore as mc
from mortcore.report import backtest_page, blocks, fit_page, track_record
from tests.report.pages import HOSTILE, Page, assert_inert
from tests.surfaces import synthetic

pytestmark = pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[recent-shock]")

WIDTHS = {"phone": 360, "desk": 1280, "paper": 672}  # the last is A4 within its margins
CODE_LABELS = re.compile(r"\b([eE][123]|[a-z]+_[a-z_]+|nan|within noise)\b")
MEASURE = """<script>onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({name, contentDocument: page}) => {
    const width = page.documentElement.clientWidth, all = [...page.body.querySelectorAll("*")];
    const spills = each => each.getBoundingClientRect().right > width + 1
      || (each.clientWidth && each.scrollWidth > each.clientWidth + 1);
    const scales = [...page.images].filter(each => each.checkVisibility())
      .map(each => each.getBoundingClientRect().width / each.naturalWidth);
    const torn = [...page.querySelectorAll("td.number")].filter(cell => {
      const value = page.createRange();
      value.selectNode(cell.firstChild);
      return value.getClientRects().length > 1;
    }).length;
    return [name, {spilt: all.filter(spills).map(each => each.tagName), scales, torn}];
  }))</script>"""
OFFLINE = [
    "--disable-background-networking",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.fixture(scope="module")
def browser():
    """With MORTCORE_REQUIRE_DATA set, its absence is a failure."""
    found = [*filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))]
    if not found:
        (pytest.fail if os.environ.get("MORTCORE_REQUIRE_DATA") else pytest.skip)("needs Chromium")
    return found[0]


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """The forecast's pictures are drawn. The other pages repeat one, which saves the time."""
    folder, whole = tmp_path_factory.mktemp("pages"), synthetic(1, n_years=24)
    data = mc.Surface(whole.deaths, whole.exposures, name=HOSTILE)
    models = {"lc": mc.LeeCarter(), "a_long_name_that_has_no_space_in_it".upper(): mc.CBD()}
    fits = {name: model.fit(data) for name, model in models.items()}
    many = {f"Model {n}": mc.Forecaster(mc.CBD(), window=8 + n) for n in range(12)}
    subjects = {
        "fit": fits["lc"],
        "comparison": fits,
        "backtest": mc.backtest(
            [data, whole], many, origins=range(2015, 2020), horizon=3, workers=1
        ),
        "forecast": fits["lc"].forecast(5),
    }
    one = blocks.picture(mc.Surface.plot, data)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mortcore.report.history.PATHS", 64)
        for module in (fit_page, backtest_page, track_record):
            patch.setattr(module, "picture", lambda *_, **__: one)
        for name, subject in subjects.items():
            mc.write_report(subject, folder / f"{name}.html")
    return {name: Page(folder / f"{name}.html") for name in subjects}


def test_they_are_inert_and_in_words(pages):
    for page in pages.values():
        prose = [text for tag, text in page.words if tag not in ("style", "pre", "dd")]
        assert not CODE_LABELS.findall(" ".join(prose + assert_inert(page)))


def test_nothing_spills_and_no_picture_shrinks_past_reading(browser, pages, tmp_path):
    sources = {name: page.source for name, page in pages.items()}
    sources["too wide"] = sources["comparison"].replace('<table class="wide', '<table title="')
    frames = []
    for name, whole in sources.items():
        first = re.search(r"</figure>", whole).end() if name != "forecast" else len(whole)
        source = whole[:first] + re.sub(r"(?s)<figure>.*?</figure>", "", whole[first:])
        printed = source.replace("screen and", "speech and").replace("@media print", "@media all")
        for medium, width in WIDTHS.items():
            text = html.escape(printed if medium == "paper" else source)
            frames.append(
                f'<iframe name="{name}, {medium}" width={width} srcdoc="{text}"></iframe>'
            )
    (tmp_path / "all.html").write_text(f"<meta charset=utf-8>{MEASURE}{''.join(frames)}", "utf-8")
    flags = [
        "--headless",
        "--no-sandbox",
        "--hide-scrollbars",
        f"--user-data-dir={tmp_path}",
        *OFFLINE,
    ]
    command = [browser, *flags, "--dump-dom", (tmp_path / "all.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    found = dict(json.loads(re.search(r"<body>(.*)</body>", dom)[1]))
    assert len(found) == len(frames)
    assert [name for name, each in found.items() if each["spilt"]] == ["too wide, phone"]
    for name, each in found.items():  # the plots' text is 9 points, and this leaves it over 6
        assert min(each["scales"]) > 0.67, name
        assert not each["torn"], f"a number breaks across lines in {name}"
    for name in pages:  # each picture shows once, in one of its two layouts
        shown = {len(found[f"{name}, {medium}"]["scales"]) for medium in WIDTHS}
        assert shown == {len(pages[name].images) if name == "forecast" else 1}
