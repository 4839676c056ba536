"""A certificate in a planner's words, for the page."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from udpsa_pandapower.assumptions import tagged
from udpsa_pandapower.certificate.plants.words import basis_sentence as basis_sentence
from udpsa_pandapower.certificate.plants.words import find_out_sentence, first_to_find_out
from udpsa_pandapower.certificate.plants.words import rests_on as rests_on
from udpsa_pandapower.certificate.result import Certificate
from udpsa_pandapower.certificate.summary import open_doubts, percent
from udpsa_pandapower.remedies.data import Slack
from udpsa_pandapower.remedies.terms import safe_needed
from udpsa_pandapower.stability.bands import bands_text
from udpsa_pandapower.stability.margin import Criteria
from udpsa_pandapower.studies.single import versions

_NOTABLE, _ROUNDING = 1e-3, 1e-9
_SHOWN_FLATTERING = 3
_OF_THE_PLANT = ("generic_values", "converter")
"""One sentence stands for these, unless all of the plant's data are its own."""
_SHARE = re.compile(r"(?<=\d) (\d+)%")

NEXT_STEPS = {
    "certified": "Nothing has to change. Check that the assumptions below fit the real plant and grid.",
    "too_few_members": "Give the forecast more members, and certify again.",
    "undecided": "Supply the data that the model lacks, and certify again before changing the plant.",
    "epistemic": "Improve the forecast: train it on more data. Curtailment or a plant change also works.",
    "aleatoric": "Curtail the output, retune the PLL, or add a condenser or grid-forming converters.",
    "failed": "Mend the cause of each case, or leave out an outage that cuts the farm off.",
}


def brief_percent(share: float) -> str:
    """For a narrow column."""
    if math.isnan(share):
        return "–"
    return "< 0.01 %" if 0 < share < 1e-4 else "> 99.9 %" if 0.999 < share < 1 else percent(share)


def shares_text(text: str) -> str:
    """A unit's index is kept apart from its share."""
    return _SHARE.sub(r" (\1 %)", text)


def only_unresolved(cert: Certificate) -> bool:
    """Whether the failure may be no more than a lack of examined points."""
    alpha = cert.risk.alpha
    if cert.diagnosis == "undecided":
        return True
    return cert.p_floor > alpha >= cert.p_floor - cert.p_unresolved and cert.p_unresolved > 0.05 * alpha


def headline(cert: Certificate) -> str:
    if cert.conservative:
        return "Certified: adequately damped"
    reasons = {
        "too_few_members": "the forecast has too few members",
        "undecided": "the model's data cannot settle it",
        "epistemic": f"the {'plant' if first_to_find_out(cert) else 'forecast'} is too uncertain",
        "aleatoric": "too little was examined" if only_unresolved(cert) else "the risk is too high",
    }
    return f"Not certified: {reasons[cert.diagnosis]}"


def _of_plants(cert: Certificate) -> str:
    accepted, unsafe = percent(cert.risk.alpha), cert.members - cert.safe_members
    if cert.conservative:
        return (
            f"With {percent(cert.confidence)} confidence, the risk of missing the damping criteria is within "
            f"the accepted {accepted} for at least {percent(1 - cert.risk.beta)} of the plants and forecasts "
            "that fit what is known."
        )
    drawn = f"{unsafe} of {cert.members} plants that fit what is known put the risk above {accepted}."
    if cert.diagnosis == "epistemic":
        return f"{drawn} Knowing more can recover the certificate (an epistemic failure)."
    return (
        f"{drawn} For the middle one it is {percent(cert.p_floor)} from the weather alone, so knowing more "
        "will probably not mend that (an aleatoric failure)."
    )


def explanation(cert: Certificate) -> str:
    if cert.plants and cert.diagnosis != "too_few_members" and not only_unresolved(cert):
        return _of_plants(cert)
    accepted, floor = percent(cert.risk.alpha), percent(cert.p_floor)
    if cert.conservative:
        return (
            f"With {percent(cert.confidence)} confidence, the risk of missing the damping criteria is within "
            f"the accepted {accepted} for at least {percent(1 - cert.risk.beta)} of the forecasts that fit "
            "the data."
        )
    if cert.diagnosis == "undecided":
        return (
            f"The risk of {percent(cert.p_pred)} includes {percent(cert.p_unresolved)} that is not known to "
            "fail. If the model's data settled that in the plant's favour, it would be certified."
        )
    if only_unresolved(cert):
        return (
            f"The risk of {floor} exceeds the accepted {accepted} only because wind powers that could not "
            "be resolved count as failures."
        )
    weather = f"From the weather alone, the risk of missing the damping criteria is {floor}"
    if cert.diagnosis == "too_few_members":
        return (
            f"{weather}, within the accepted {accepted}. But this confidence takes at least "
            f"{cert.risk.members_needed} forecast members, and there are {cert.members}."
        )
    if cert.diagnosis == "epistemic":
        return (
            f"{weather}, within the accepted {accepted}. But the forecast's members disagree, and "
            f"{cert.members - cert.safe_members} of {cert.members} put it above {accepted}. "
            "A better forecast can recover the certificate (an epistemic failure)."
        )
    return (
        f"{weather}, above the accepted {accepted}. "
        "Making this forecast more certain would not mend that (an aleatoric failure)."
    )


def next_step(cert: Certificate) -> str:
    if only_unresolved(cert) and cert.diagnosis != "undecided":
        return "Examine more wind powers, as the assumptions below say, before changing the plant."
    if cert.diagnosis == "aleatoric" and cert.p_no_operating_point > cert.p_pred / 2:
        return "Curtail the output, support the voltage or reinforce the grid: the power cannot be carried."
    if cert.diagnosis == "epistemic" and (first := first_to_find_out(cert)):
        return find_out_sentence(cert, first)
    return NEXT_STEPS[cert.diagnosis]


def _stable_part(cert: Certificate) -> float:
    rest = cert.p_pred - cert.p_unstable - cert.p_no_operating_point - cert.p_unresolved
    return rest if rest > _ROUNDING * cert.p_pred else 0


def cautions(cert: Certificate) -> Iterator[str]:
    """What a reader of the verdict alone must not miss."""
    if cert.p_unstable >= _NOTABLE:
        yield f"The risk includes a chance of {percent(cert.p_unstable)} that the system is unstable."
    elif cert.diagnosis in ("epistemic", "aleatoric") and _stable_part(cert) > 0.9 * cert.p_pred:
        yield "The risk is of inadequate damping, not of instability: oscillations die out, but too slowly."
    if cert.p_no_operating_point >= _NOTABLE:
        yield f"With a chance of {percent(cert.p_no_operating_point)} there is no operating point."
    yield from open_doubts(cert)
    if cert.forecast.cap_pu < 1:
        shared = ", and that of the modelled neighbours," if getattr(cert, "neighbours", ()) else ""
        yield f"The output{shared} was taken as capped at {cert.forecast.cap_pu:g} pu."
    yield from weak_assumptions(cert.assumptions, cert.conservative, cert.basis == "generic")


def weak_assumptions(notes: Iterable[str], certified: bool, is_drawn: bool = False) -> Iterator[str]:
    """Those that can make a verdict too good, which must not wait for the last page."""
    listed = tagged(notes)
    has_generic_values = any(note.kind == "generic_values" for note in listed)
    summed_up = _OF_THE_PLANT if has_generic_values or is_drawn else ()
    flattering = [note for note in listed if note.flatters and note.kind not in summed_up]
    yield from flattering[:_SHOWN_FLATTERING]
    if len(flattering) > _SHOWN_FLATTERING:
        yield "Further assumptions below are optimistic too."
    if certified and has_generic_values:
        yield "Some of the plant's parameters are generic, not a vendor's: take this as a screening."


def outcomes(cert: Certificate) -> list[tuple[str, str, str]]:
    """The parts of the risk: a name, a probability and what it means."""
    parts = [
        ("inadequately damped", _stable_part(cert), "Stable: oscillations die out, but too slowly."),
        ("unstable", cert.p_unstable, "A disturbance grows."),
        ("no operating point", cert.p_no_operating_point, "The grid or the plant cannot carry the power."),
        ("unresolved", cert.p_unresolved, "Not known to fail, but counted as failure."),
    ]
    notable = parts[:2] + [part for part in parts[2:] if part[1] >= _NOTABLE * cert.risk.alpha]
    return [(name, percent(share), meaning) for name, share, meaning in notable]


def members_text(cert: Certificate) -> str:
    needed = safe_needed(cert.members, cert.risk)
    needed = needed if needed <= cert.members else cert.risk.members_needed
    if cert.plants:
        needed = safe_needed(cert.members, replace(cert.risk, gamma=cert.plants.level))
        needed = needed if needed <= cert.members else cert.risk.members_needed
    member = (
        "one plant under one forecast, drawn from what is known"
        if cert.plants
        else "one forecast that fits the data"
    )
    return (
        f"This decides the verdict: at least {needed} must be safe. A member is {member}, "
        f"and is safe if its own risk is within the accepted {percent(cert.risk.alpha)}."
    )


def slack_text(cert: Certificate) -> str:
    slack = Slack.of(cert)
    return (
        f"A member's slack is α less its risk, in percentage points: {percent(1 - cert.risk.beta)} of them "
        f"have at least {100 * slack.quantile:.1f} (r^β), with a spread of {100 * slack.spread:.1f}. The "
        f"weather alone leaves {100 * slack.floor:.1f}, a gap of {100 * slack.gap:.1f}."
    )


def binding_text(cert: Certificate) -> str:
    mode = cert.binding
    if mode is None or mode.eigenvalue is None:
        return "The model gave no mode where the forecast has real mass."
    rate, power = mode.eigenvalue.real, ", ".join(f"{xi:.3g}" for xi in np.atleast_1d(mode.xi))
    motion = f"oscillates at {mode.frequency_hz:.3g} Hz" if mode.frequency_hz else "does not oscillate"
    fate = "does not die out"
    if abs(rate) > 1e-9:
        fate = f"{'doubles' if rate > 0 else 'halves'} in {math.log(2) / abs(rate):.2g} s"
    return (
        f"At {power} pu, the worst of the likely wind powers, it {motion}, has a damping ratio of "
        f"{mode.damping_ratio:.3f} and {fate}."
    )


def criteria_text(criteria: Mapping[str, Any]) -> str:
    if criteria.get("bands"):
        return f"at least these: {bands_text(Criteria(**criteria).all_bands)}"
    band = criteria["damping_band_hz"]
    return (
        f"a damping ratio of at least {criteria['zeta_min']:g}{f' (up to {band:g} Hz)' if band else ''} "
        f"and a decay rate of at least {criteria['eta_min']:g} 1/s"
    )


def _forecast_text(cert: Certificate) -> str:
    forecast = cert.forecast

    def each(values: Any) -> str:
        return ", ".join(f"{value:.4g}" for value in np.atleast_1d(values))

    laws = " and ".join(dict.fromkeys(str(law.to_dict().get("kind", "own")) for law in forecast.laws))
    spread = forecast.means.std(axis=0, ddof=min(forecast.members - 1, 1))
    return (
        f"{forecast.members} members with mean {each(forecast.means.mean(axis=0))} pu and spread "
        f"{each(spread)} pu; {laws} weather with σ {each(forecast.sigma)} pu; cap {forecast.cap_pu:g} pu"
    )


def setting_text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {setting_text(each)}" for key, each in value.items())
    if not isinstance(value, list | tuple):
        return "default" if value is None else str(value)
    are_numbers = all(isinstance(each, int | float) for each in value)
    return f"{list(value)}" if value and are_numbers else "\n".join(map(setting_text, value))


def inputs(cert: Certificate) -> list[tuple[str, str]]:
    settings = {
        "forecast": _forecast_text(cert),
        "criteria": cert.criteria.to_dict(),
        "unknowns": [f"{each.name}: {each.text}" for each in cert.plants.ranking] if cert.plants else "",
        "risk": asdict(cert.risk),
        "method": f"{cert.method}, sigma_eps {cert.sigma_eps:g}, resolution {cert.resolution:g} pu",
        "seed": cert.seed,
        "accuracy": f"{cert.evaluations} model calls, e_loo {cert.e_loo:.2g}, e_sur {cert.e_sur:.2g}",
        "neighbours": ", ".join(getattr(cert, "neighbours", ())),
        **getattr(cert, "inputs", {"versions": versions()}),
    }
    return [(name, text) for name, value in settings.items() if (text := setting_text(value))]
