"""What a grid model says about its farms in a certificate."""

from collections.abc import Iterator, Sequence

from udpsa_pandapower.grid.neighbours import Neighbour
from udpsa_pandapower.grid.strength import Strength
from udpsa_pandapower.grid.tables import rows_text
from udpsa_pandapower.grid.units import Unit
from udpsa_pandapower.grid.wind import WindUnit

_NOTABLE_SHARE = 0.05


def neighbour_notes(
    farms: Sequence[Unit],
    strengths: Sequence[Strength],
    neighbours: Sequence[Neighbour],
    wind: Sequence[WindUnit],
) -> Iterator[str]:
    farm, strength = max(zip(farms, strengths, strict=True), key=lambda pair: pair[1].left_out_share)
    if neighbours:
        labels = [each.farm.label for each in neighbours]
        kinds = " or ".join(dict.fromkeys(type(each.farm.converter).__name__ for each in neighbours))
        count, share = len(strength.left_out), strength.left_out_share
        rest = f"Left out: {count} wind unit(s), with {share:.0%} of the multi-infeed sum."
        rest = rest if count else "None was left out."
        yield f"Neighbours modelled on the same wind, as {kinds}: {', '.join(labels)}. {rest}"
    if strength.left_out_share > _NOTABLE_SHARE:
        others = rows_text("", (unit.label for unit, _ in strength.left_out))
        yield (
            f"{farm.label} is weaker than it looks: unmodelled neighbours ({others}), kept at their stored "
            f"power, lower its multi-infeed SCR from {strength.modelled_scr:.3g} to "
            f"{strength.multi_infeed_scr:.3g}."
        )
    own = {each.label for each in farms}
    if unrated := [
        unit.label for unit in wind if unit.in_service and not unit.is_rated and unit.label not in own
    ]:
        yield f"{rows_text('', unrated)}: wind with no rating, so counted at p_mw, which may understate it."


def unit_notes(units: Sequence[Unit]) -> Iterator[str]:
    labels_by_text: dict[str, list[str]] = {}
    for unit in units:
        yield from getattr(unit.converter, "assumptions", ())
        for text in unit.assumptions:
            labels_by_text.setdefault(text, []).append(unit.label)
    yield from (f"{rows_text('', labels)}: {text}." for text, labels in labels_by_text.items())
