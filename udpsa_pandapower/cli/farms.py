"""``udpsa farms``: the wind units of a net."""

import math
from typing import Any

import click

from udpsa_pandapower.assumptions import tagged
from udpsa_pandapower.cli.options import GroupedCommand, json_option, net_options, study_from
from udpsa_pandapower.cli.output import echo_assumptions, echo_json, echo_table

_HEADER = ("unit", "name", "bus", "kV", "rated MW", "SCR", "multi-infeed SCR", "note")


def _cell(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.4g}"


@click.command(
    cls=GroupedCommand, short_help="List a net's wind units and plants, with rating and grid strength."
)
@net_options
@json_option
def command(as_json: bool, **params: Any) -> None:
    """List the wind units and plants of NET, with their rating and grid strength.

    NET is pandapower JSON or Excel, a MATPOWER case, or a stock net such as cigre_mv or a SimBench code.
    """
    from udpsa_pandapower.grid.site.strength import wind_units
    from udpsa_pandapower.grid.tables import NOTES_KEY

    study = study_from(params)
    units = wind_units(study.net, study.options)
    assumptions = list(tagged([*study.net.get(NOTES_KEY, ()), *units.attrs["assumptions"]]))
    plants = units.attrs["plants"]
    if as_json:
        head = {"format": "udpsa-farms", "format_version": 1}
        echo_json(head | {"farms": units.to_dict("records"), "plants": plants, "assumptions": assumptions})
        return
    if units.empty:
        click.echo("No sgen or gen is labelled as wind. Any row can still be studied with --sgen or --gen,")
        click.echo("and a new farm with --bus and --rated-mw.")
    rows = (
        (
            f"{unit.table} {unit.element}",
            unit.name,
            str(unit.bus),
            *map(_cell, (unit.vn_kv, unit.rated_mw, unit.scr, unit.multi_infeed_scr)),
            unit.note,
        )
        for unit in units.itertuples()
    )
    if not units.empty:
        echo_table(_HEADER, rows, "<<>>>>><")
    if plants:
        figures = ("vn_kv", "rated_mw", "scr", "multi_infeed_scr")
        cells = (
            (f"--behind-bus {each['bus']}", str(len(each["units"])), *(_cell(each[name]) for name in figures))
            for each in plants
        )
        click.echo()
        echo_table(("plant", "units", *_HEADER[3:7]), cells, "<>>>>>")
    echo_assumptions(assumptions)
