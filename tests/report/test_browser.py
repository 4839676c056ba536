import base64
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pandapower as pp
import pytest
from click.testing import CliRunner

import udpsa_pandapower as udpsa
from tests.nets import two_farms_net
from tests.remedies.shapes import falling
from tests.report.cases import FARMS, KINDS, WIND, batch, certificate, report
from udpsa_pandapower.cli.main import main

NAMES = ["<script>", "=1+1", r"$\frac$ &amp; $x$", '"><img src=x>{{7}}風']
FORECAST = "--mean 0.71 --sigma 0.071 --mean-sigma 0.02 --members 40"


@pytest.fixture
def sound(visit):
    """A page that loaded quietly, with all its plots."""

    def opened(html, plots):
        page, faults = visit(html)
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == plots and all(widths)
        assert faults == [] and page.locator("script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert not re.search(r"\b(nan|inf)\b", page.inner_text("body"))
        return page

    return opened


def plot_texts(page):
    images = page.evaluate("[...document.images].map(image => image.src)")
    drawings = (ElementTree.fromstring(base64.b64decode(image.partition(",")[2])) for image in images)
    return [[text.text for text in each.iterfind(".//{*}text")] for each in drawings]


def test_the_harness_sees_errors_and_requests(visit):
    faults = " ".join(visit('<img src="missing.png"><script>undefined_name()</script>')[1])
    assert "undefined_name" in faults and re.search(r"request \S*missing.png", faults)


def plots_of(cert):
    return 5 + 2 * bool(cert.plants) + (len(getattr(cert, "participants", ())) > 1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_certificates_report(sound, kind):
    left_out_as_empty = {"never": 3, "undecided": 3, "no_spread": 1}.get(kind, 0)
    cert, page = certificate(kind), sound(report(kind), plots_of(certificate(kind)) - left_out_as_empty)
    assert page.inner_text(".verdict h2").startswith("Certified" if cert.conservative else "Not certified")
    headings = page.locator("h2").all_inner_texts()
    assert headings[1] == "What to do" and headings[-2:] == ["Assumptions", "To repeat this run"]
    assert set(cert.assumptions) <= set(page.locator("li").all_inner_texts())
    assert f"{cert.safe_members} of {cert.members}" in page.inner_text("body")


def test_the_attached_json_is_the_certificate(sound):
    cert, page = certificate("aleatoric"), sound(report("aleatoric"), plots=6)
    with page.expect_download() as download:
        page.click("a[download]")
    assert udpsa.GridCertificate.from_dict(json.loads(download.value.path().read_text())) == cert


def test_advice_stands_before_the_plots_and_prints(sound):
    advice = udpsa.advise(falling(0.81), WIND, rated_mw=80, training_size=100)
    page = sound(advice.certificate.to_html(advice=advice), plots_of(advice.certificate))
    rows = page.locator("table").first.locator("td:not(.number)").all_inner_texts()
    assert rows == [advice["data"].text, advice["curtailment"].text]
    assert 2 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 4


def test_a_batchs_report_fits_the_paper(sound):
    page = sound(udpsa.batch_html(batch(), two_farms_net()), plots=2)
    assert page.inner_text(".verdict h2") == "2 of 2 farms are not certified in at least one case"
    assert "isolated" in page.inner_text("body")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": round((210 - 2 * 16) / 25.4 * 96), "height": 900})
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text(sound, name):
    net = two_farms_net()
    net.name = net.bus.loc[1, "name"] = net.sgen.loc[0, "name"] = name
    table = udpsa.assess(net, FARMS[0], {name: WIND, "later": WIND}, n_jobs=1)
    page = sound(udpsa.batch_html(table, net), plots=2)
    assert page.inner_text("td.name") == f"{name} (sgen 0)" and name in page.inner_text("header")
    on_net, on_map = plot_texts(page)
    assert f"1: {name}" in on_net and {name, f"{name} (sgen 0)"} <= set(on_map)

    cert = udpsa.run_certification(net, FARMS[0], WIND)
    page = sound(cert.to_html(), plots=6)
    assert name in page.title() and f"sgen 0 ({name})" in page.inner_text("header")
    assert f"sgen 0 ({name})" in sound(f"<meta charset=utf-8>{cert._repr_html_()}", plots=1).inner_text(
        "body"
    )


def test_a_models_own_words_stay_text(sound):
    model = falling(0.9)
    model.state_names, model.assumptions = [NAMES[2]], [f"{name}, which is optimistic" for name in NAMES]
    page = sound(udpsa.certify(model, WIND).to_html(), plots=5)
    assert set(model.assumptions) <= set(page.locator("li").all_inner_texts())
    assert model.assumptions[0] in page.inner_text(".verdict") and NAMES[2] in plot_texts(page)[2]


def test_the_notebook_display_leaves_the_page_around_it_alone(sound):
    def around(page):
        return page.evaluate("[...document.querySelectorAll('#own *')].map(e => getComputedStyle(e).font)")

    notebook = "<meta charset=utf-8><div id=own><h2>a</h2><table><tr><td>b</table></div>"
    page = sound(notebook + certificate("epistemic")._repr_html_(), plots=1)
    assert "the forecast is too uncertain" in page.inner_text("body")
    assert around(page) == around(sound(notebook, plots=0))


@pytest.mark.parametrize(
    ("line", "plots", "words"),
    [
        ("certify net.json --sgen 0", 6, "The certificate holds with the grid down to"),
        ("advise net.json --sgen 0", 6, "Nothing has to change"),
        ("advise net.json --sgen 0 --zeta-min 0.25 --remedy curtailment", 6, "Cap the output at"),
        ("batch net.json --outage line:2 --jobs 1", 2, "All 2 farms are certified in every case"),
    ],
)
def test_the_commands_write_reports(sound, tmp_path, monkeypatch, line, plots, words):
    monkeypatch.chdir(tmp_path)
    pp.to_json(two_farms_net(), "net.json")
    result = CliRunner().invoke(main, f"{line} --pll-kp 125.5 --pll-ki 40000 {FORECAST} --report out.html")
    assert result.exit_code == 0, result.output
    text = sound(Path("out.html").read_text(encoding="utf-8"), plots).inner_text("body")
    assert words in text and "net.json" in text and f"pandapower {pp.__version__}" in text
