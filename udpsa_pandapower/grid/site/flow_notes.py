"""What a certificate says about the net's own power flow."""

from collections.abc import Iterator

from udpsa_pandapower.assumptions import Assumption, tagged
from udpsa_pandapower.grid.background import Background
from udpsa_pandapower.grid.flow.devices import COUPLING_PU
from udpsa_pandapower.grid.tables import NOTES_KEY, about, in_service, rows_text


def flow_notes(background: Background) -> tuple[Assumption, ...]:
    return tagged(_operating_notes(background), "operating_point")


def _statcom_notes(background: Background) -> Iterator[Assumption]:
    if unrated := [row.element for row in background.rows if row.table == "ssc" and not row.is_rated]:
        text = f"no sn_mva, so its Q was limited to the rating on which x_ohm is {COUPLING_PU:g} pu"
        yield about("ssc", unrated, text, "operating_point", True, "sn_mva")


def _operating_notes(background: Background) -> Iterator[str]:
    settings, net, kind = background.settings, background.net, "operating_point"
    yield from tagged(net.get(NOTES_KEY, ()))
    if (active := in_service(net, "controller")).any():
        rows = rows_text("controller", net.controller.index[active])
        if settings.get("run_control"):
            yield f"{rows}: run for each operating point; their own dynamics are not modelled."
        else:
            yield f"{rows}: not run, so taps and set points stay put. See run_control (--run-control)."
    gens = [
        row for row in background.rows if row.table == "gen" and not row.is_slack and not row.is_converter
    ]
    if gens and settings.get("enforce_q_lims") is False:
        text = "Q limits were not enforced. See enforce_q_lims (--enforce-q-lims)"
        yield about("gen", [row.element for row in gens], text, kind, True, "enforce_q_lims")
    elif unlimited := [row.element for row in gens if row.lacks_q_limit]:
        text = "no Q limit, so kept to 1.1 times the rating, or the MVA of the net's own power flow"
        yield about("gen", unlimited, text, kind, lifted_by="max_q_mvar")
    yield from () if settings.get("enforce_q_lims") is False else _statcom_notes(background)
    allowed = [row for row in background.rows if row.label in background.allowances]
    if past := [row for row in allowed if row.is_converter or not row.lacks_q_limit]:
        text = (
            f"{rows_text('', (row.label for row in past))}: already past the Q limits in the net's own "
            "power flow. The wind pushed them no further; --enforce-q-lims brings them back."
        )
        yield Assumption(text, kind, [row.key for row in past], True, "enforce_q_lims")
    if background.soft_grids and background.calm is None:
        text = "the net has no power flow without its converters, so its vm_pu holds at their stored power"
        yield about("ext_grid", background.soft_grids, text, kind, True)
    elif background.soft_grids:
        text = "a voltage behind its impedance, which gives the bus its vm_pu while the converters are idle"
        yield about("ext_grid", background.soft_grids, text, kind, lifted_by="hold_ext_grid_voltage")
    if settings.get("distributed_slack"):
        yield "The distributed slack redispatches other units as the wind changes."
