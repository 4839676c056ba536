import html
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import udpsa_pandapower as udpsa
from tests.nets import two_farms_net
from tests.remedies.shapes import falling, model_with
from tests.report.cases import FARMS, WIND, batch, certificate, report
from udpsa_pandapower.report.table_notes import counted_notes


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page)).split())


def verdict_of(page):
    return text_of(re.search(r'<section class="verdict".*?</section>', page, re.DOTALL)[0])


@pytest.mark.parametrize(
    ("kind", "said", "unsaid"),
    [
        ("certified", "take this as a screening", "Not certified"),
        ("aleatoric", "inadequate damping, not of instability", "is unstable"),
        ("unstable", "that the system is unstable", "not of instability"),
        ("nose", "there is no operating point", "not of instability"),
        ("epistemic", "A better forecast can recover", "aleatoric"),
        ("too_few_members", "at least 29 forecast members, and there are 1", "screening"),
        ("capped", "capped at 0.7 pu", "Not certified"),
    ],
)
def test_the_verdict_keeps_the_outcomes_apart(kind, said, unsaid):
    verdict = verdict_of(report(kind))
    assert said in verdict and unsaid not in verdict


def test_what_the_data_leave_open_is_not_called_a_lack_of_an_operating_point():
    assert "no operating point" not in text_of(report("undecided"))
    labels = udpsa.plot_margin(certificate("undecided"), Figure().subplots()).get_legend_handles_labels()[1]
    assert "left open by the model's data" in labels and "no operating point" not in labels


def test_optimistic_assumptions_stand_beside_a_pass():
    net = two_farms_net()
    net.ext_grid[["s_sc_min_mva", "s_sc_max_mva"]] = np.nan
    cert = udpsa.run_certification(net, FARMS[0], WIND, network="static")
    table = udpsa.assess(net, FARMS, WIND, network="static", n_jobs=1)
    for verdict in map(verdict_of, (cert.to_html(), udpsa.batch_html(table))):
        assert "ideal source" in verdict and "static phasors" in verdict and "ot certified" not in verdict


def test_a_vendors_model_keeps_its_cautions_beside_a_pass():
    model = falling(0.95)
    model.assumptions = [
        udpsa.Assumption("It is taken to be passive.", "converter", flatters=True),
        "Stated.",
    ]
    page = udpsa.certify(model, WIND).to_html()
    assert "Certified" in verdict_of(page) and "taken to be passive" in verdict_of(page)
    assert "These can flatter the result It is taken to be passive. Stated. Routine" in text_of(page)


def test_a_batch_sums_up_generic_values_and_shows_a_rare_caution_first():
    assert "take this as a screening" in verdict_of(page := udpsa.batch_html(batch()))
    assert "x_f 0.15" not in verdict_of(page)
    routine = "\n".join(f"Routine note {number}." for number in range(50))
    table = batch().iloc[:2].assign(assumptions=[routine, f"{routine}\nRare."], cautions=["", "Rare."])
    assert "These can flatter the result Rare. (1 of 2 cases)" in text_of(udpsa.batch_html(table))


def test_a_case_that_could_not_be_run_spoils_the_batch():
    calm = batch()[batch()["time"].dt.hour < 2]
    verdict = verdict_of(udpsa.batch_html(calm))
    assert (
        "1 of 2 farms is not certified" in verdict and "1 farm fails only in cases that could not" in verdict
    )
    assert "Not certified in 2 of 4 cases" in verdict_of(udpsa.batch_html(calm[calm["element"] == 1]))
    assert "Certified in every case" in verdict_of(udpsa.batch_html(calm[calm["element"] == 0]))
    assert "Not certified in 3 of 3" in verdict_of(udpsa.batch_html(batch().query("diagnosis == 'failed'")))


def test_a_note_on_many_farms_does_not_crowd_out_a_rare_one():
    notes = [f"bus {bus}: it runs at Q = 0." for bus in range(60)]
    notes[-1] += "\nbus 59: a rare one."
    table = batch().iloc[[0] * 60].assign(assumptions=notes)
    text = text_of(udpsa.batch_html(table))
    assert "bus 4 and 55 more: it runs at Q = 0. bus 59: a rare one. (1 of 60 cases)" in text


@pytest.mark.parametrize(
    ("lists", "united"),
    [
        (["gen 2, gen 4", "gen 4, dcline 0 to"], "gen 2, gen 4, dcline 0 to"),
        (["gen 0, 1", "trafo3w 7"], "gen 0, gen 1, trafo3w 7"),
        (["gen 0, 1 and 9 more"] * 2, "gen 0, 1 and 9 more"),
        (["gen 0, 1 and 9 more", "gen 2"], "gen 0, gen 1, gen 2 and more"),
    ],
)
def test_a_note_on_other_units_in_each_case_stands_once(lists, united):
    notes = [f"{units}: a guess." for units in lists]
    table = batch().iloc[:2].assign(assumptions=notes, cautions=notes)
    assert counted_notes(table) == {f"{united}: a guess.": 2}


def test_where_no_remedy_works_the_report_says_so():
    advice = udpsa.advise(model_with(lambda xi: -0.5), WIND)
    text = text_of(advice.certificate.to_html(advice=advice))
    assert "Nothing that was tried" in text and "No cap on the output certifies" in text


def test_advice_for_another_certificate_is_refused():
    with pytest.raises(udpsa.InputError, match="another certificate"):
        certificate("epistemic").to_html(advice=udpsa.advise(falling(0.7), WIND))


def test_the_same_certificate_gives_the_same_file(tmp_path):
    """The drawing of the net is not saved, but a farm alone has none."""
    udpsa.GridCertificate.from_dict(certificate("generic").to_dict()).to_html(tmp_path / "out.html")
    assert (tmp_path / "out.html").read_text(encoding="utf-8") == report("generic")
    assert "for generic plants" in text_of(report("generic"))
    assert "Who takes part" in report("aleatoric")
