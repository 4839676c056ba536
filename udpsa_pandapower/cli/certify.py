"""``udpsa certify``: one certificate."""

from typing import Any

import click

from udpsa_pandapower.cli.flags.base import RARE, option
from udpsa_pandapower.cli.options import (
    GroupedCommand,
    json_option,
    report_option,
    strict_option,
    study_from,
    study_options,
)
from udpsa_pandapower.cli.output import NOT_CERTIFIED, echo_json, wants_routine_assumptions


@click.command(cls=GroupedCommand, short_help="Certify a farm, or an external model, under a forecast.")
@study_options
@option(RARE, "--cross-check", "checked", is_flag=True, help="Also run nested Monte Carlo on the true model.")
@option(
    RARE,
    "--withstand/--no-withstand",
    "weakens",
    default=None,
    help="Find the weakest grid that certifies. Default: for a single farm, unless it is slow.",
)
@report_option
@json_option
@strict_option
def command(
    checked: bool, weakens: bool | None, report: str | None, as_json: bool, strict: bool, **params: Any
) -> None:
    """Certify that a wind farm is adequately damped under a forecast.

    NET is pandapower JSON or Excel, a MATPOWER case, or a stock net such as cigre_mv or a SimBench code.
    Flags override a study file's keys.

    \b
      udpsa certify cigre_mv --sgen 8 --mean 0.71 --sigma 0.071 --mean-sigma 0.02
      udpsa certify study.toml --report out.html
    """
    from udpsa_pandapower.certificate.cross_check import cross_check
    from udpsa_pandapower.remedies.study import withstand_study

    study = study_from(params)
    study.check_outputs(report)
    certificate = study.certify()
    check = None
    if checked:
        check = cross_check(study.model(), study.forecast(), study.criteria, study.risk, **study.settings)
    withstand = withstand_study(study, weakens)
    if report is not None:
        from udpsa_pandapower.report.page import certificate_html

        certificate_html(certificate, report, withstand=withstand)
    added = {"withstand": withstand, "cross_check": check}
    if as_json:
        echo_json(certificate.to_dict() | {name: each.to_dict() for name, each in added.items() if each})
    else:
        texts = [
            certificate.text(wants_routine_assumptions()),
            *(str(each) for each in added.values() if each),
        ]
        click.echo("\n".join(texts))
    if strict and not (certificate.conservative and (check is None or check.agrees)):
        raise SystemExit(NOT_CERTIFIED)
