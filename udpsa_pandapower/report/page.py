"""Reports as single HTML files, with no script and nothing to fetch."""

import base64
import dataclasses
import json
import re
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from udpsa_pandapower._files import PathLike, write_text
from udpsa_pandapower._version import __version__
from udpsa_pandapower.assumptions import tagged
from udpsa_pandapower.certificate.result import Certificate
from udpsa_pandapower.certificate.summary import percent
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.grid.tables import Net
from udpsa_pandapower.remedies.advice import Advice
from udpsa_pandapower.remedies.withstand import Withstand
from udpsa_pandapower.report import batch_plots, plots, words
from udpsa_pandapower.report.batch_words import batch_facts
from udpsa_pandapower.report.margin_plot import checked, plot_margin
from udpsa_pandapower.report.net_plot import plot_participants
from udpsa_pandapower.report.scan_plots import scan_figures
from udpsa_pandapower.report.style import VERDICTS, svg_uri
from udpsa_pandapower.report.unknown_plots import SHOWN_UNKNOWNS, plot_plants, plot_unknowns

if TYPE_CHECKING:
    import pandas as pd

_WIDTH_IN = 7.4
_ATTACHED_POINTS = 300
_QUANTITY = re.compile(r"-?\d[\d.]* (%|(pu|MW|MVA|Hz|1/s|s)\b)")


def _units_kept(text: str) -> Any:
    """A line never breaks between a number and its unit."""
    from markupsafe import Markup, escape

    return Markup(_QUANTITY.sub(r'<span class="whole">\g<0></span>', str(escape(text))))


@cache
def _templates() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, units_kept=_units_kept)
    environment.globals.update(words=words, tagged=tagged, verdicts=VERDICTS, version=__version__)
    return environment


def _render(template: str, path: PathLike | None = None, **facts: Any) -> str:
    # A name read from a damaged file may hold half a surrogate pair.
    html = _templates().get_template(template).render(facts).encode(errors="replace").decode()
    if path is not None:
        write_text(path, html)
    return html


def _attachment(cert: Certificate) -> str:
    """The certificate's JSON, which holds every member of the forecast."""
    if len(cert.points) > _ATTACHED_POINTS:
        cert = dataclasses.replace(cert, points=())
    return "data:application/json;base64," + base64.b64encode(json.dumps(cert.to_dict()).encode()).decode()


def _check_advice(cert: Certificate, advice: object) -> None:
    if not isinstance(advice, Advice):
        raise InputError(f"advice must come from advise(), but is {type(advice).__name__}")
    other = advice.certificate
    same_terms = (other.criteria, other.risk) == (cert.criteria, cert.risk)
    if not (same_terms and other.members == cert.members and np.allclose(other.p_a, cert.p_a, atol=1e-6)):
        raise InputError("the advice is for another certificate; write the report of advice.certificate")


def certificate_html(
    cert: Certificate,
    path: PathLike | None = None,
    advice: Advice | None = None,
    withstand: Withstand | None = None,
) -> str:
    """The report on one certificate, also written to ``path``."""
    checked(cert)
    if advice is not None:
        _check_advice(cert, advice)
    heights_in = {
        "margin": (plot_margin, 3.7),
        "locus": (plots.plot_root_locus, 3.4),
        "participation": (plots.plot_participation, 0.8 + 0.19 * max(len(cert.binding_participation), 2)),
        "members": (plots.plot_members, 3.0),
        "split": (plots.plot_variance_split, 1.0 + 0.25 * max(len(cert.au_shares), 1)),
    }
    for name, has_content in {
        "locus": any(point.has_operating_point for point in cert.points),
        "participation": cert.binding_participation,
        "split": cert.au + cert.eu > 0,
    }.items():
        if not has_content:
            del heights_in[name]
    if getattr(cert, "net_view", None) and len(getattr(cert, "participants", ())) > 1:
        heights_in["participants"] = plot_participants, 4.2
    if cert.plants:
        heights_in["ranking"] = plot_unknowns, 1.1 + 0.34 * min(len(cert.plants.ranking), SHOWN_UNKNOWNS)
        heights_in["plants"] = plot_plants, 3.8
    figures = {
        name: svg_uri(partial(plot, cert), _WIDTH_IN, high) for name, (plot, high) in heights_in.items()
    }
    figures |= scan_figures(cert, _WIDTH_IN)
    return _render(
        "certificate.html",
        path,
        cert=cert,
        advice=advice,
        withstand=withstand,
        look=VERDICTS[cert.diagnosis],
        criteria=words.criteria_text(cert.criteria.to_dict()),
        figures=figures,
        attachment=_attachment(cert),
    )


def notebook_html(cert: Certificate) -> str:
    """A fragment whose styles touch nothing around it."""
    margin = svg_uri(partial(plot_margin, cert), 6.4, 3.3)
    return _render("notebook.html", cert=cert, look=VERDICTS[cert.diagnosis], margin=margin)


def batch_html(table: "pd.DataFrame", net: Net | None = None, path: PathLike | None = None) -> str:
    """The report on a table from ``assess``, also written to ``path``. It draws ``net`` if given."""
    farms, figures = batch_plots.ranked_farms(table), {}
    if net is not None:
        figures["net"] = svg_uri(partial(batch_plots.plot_net_verdicts, table, net), _WIDTH_IN, 4.6)
    along = batch_plots.map_axis(table)
    if table[along].nunique() > 1:
        height_in = 1.9 + 0.16 * min(len(farms), batch_plots.MAP_FARMS)
        figures["map"] = svg_uri(partial(batch_plots.plot_verdict_map, table), _WIDTH_IN, height_in)
    facts = batch_facts(table, farms)
    worst = VERDICTS["certified" if facts["all_certified"] else "aleatoric"]
    return _render(
        "batch.html", path, figures=figures, along=along, map_farms=batch_plots.MAP_FARMS, look=worst, **facts
    )
