"""A certificate in a planner's words."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from udpsa_pandapower.assumptions import assumption_lines, bullets
from udpsa_pandapower.certificate.drawn_plants import SHARE_TOLERANCE
from udpsa_pandapower.certificate.plants.words import (
    find_out_sentence,
    first_to_find_out,
    rests_on,
    shares_text,
)
from udpsa_pandapower.stability.bands import bands_text

Certificate = Any
"""``result.py`` prints through this module, so its class cannot be imported here."""

_WIDTH = 100
_SHOWN_DOUBTS = 6


def percent(share: float) -> str:
    if share < 1e-6:
        return "0 %" if share <= 0 else "below 0.0001 %"
    # Three digits would round 99.99 % up to certainty.
    digits = 6 if 0.999 < share < 1 - 1e-6 else 3
    return f"{np.format_float_positional(100 * share, digits, fractional=False, trim='-')} %"


def verdict(cert: Certificate) -> str:
    """One or two sentences: the result, and what would change it."""
    if cert.diagnosis == "certified":
        return f"CERTIFIED: adequately damped, with {percent(cert.confidence)} confidence."
    if cert.diagnosis == "undecided":
        return (
            "NOT CERTIFIED (undecided): the model's data cannot settle it, and what they leave open counts "
            "as failure. More data may recover the certificate without any change to the plant."
        )
    if cert.diagnosis == "too_few_members":
        return (
            f"NOT CERTIFIED (too few members): this risk takes at least {cert.risk.members_needed} "
            f"forecast members, and there are {cert.members}."
        )
    if cert.diagnosis == "epistemic" and (first := first_to_find_out(cert)):
        return (
            "NOT CERTIFIED (epistemic): most draws are within the accepted risk, but too many may not "
            f"be. {find_out_sentence(cert, first)}"
        )
    if cert.diagnosis == "epistemic":
        return (
            "NOT CERTIFIED (epistemic): the weather alone is within the accepted risk, but the forecast's "
            "mean is too uncertain. A better forecast can recover the certificate."
        )
    loose = 0 if cert.plants and cert.forecast.dimension > 1 else cert.p_unresolved
    if cert.p_floor - loose <= cert.risk.alpha and loose > 0.05 * cert.risk.alpha:
        return (
            "NOT CERTIFIED (aleatoric): the risk is too high only because what is unresolved counts as "
            "failure. Examine more points before changing the plant."
        )
    if cert.plants:
        return (
            "NOT CERTIFIED (aleatoric): the weather alone mostly exceeds the accepted risk. Knowing "
            "more will probably not help; the plant or the grid must change, or the output be curtailed."
        )
    return (
        "NOT CERTIFIED (aleatoric): the weather alone exceeds the accepted risk. A better forecast "
        "will not help; the plant or the grid must change, or the output be curtailed."
    )


def open_doubts(cert: Certificate) -> list[str]:
    """The weightiest doubts, where they stand against the certificate or add notably to its risk."""
    if cert.conservative and cert.p_unresolved <= 0.01 * cert.risk.alpha:
        return []
    more = len(cert.doubts) - _SHOWN_DOUBTS
    return [*cert.doubts[:_SHOWN_DOUBTS], *([f"{more} more are in the certificate's doubts."] * (more > 0))]


def _rows(cert: Certificate) -> Iterator[tuple[str, str]]:
    risk, criteria = cert.risk, cert.criteria
    band = "" if criteria.damping_band_hz is None else f" up to {criteria.damping_band_hz:g} Hz"
    plain = f"damping ratio {criteria.zeta_min:g}{band}, decay rate {criteria.eta_min:g} 1/s"
    yield "Criteria", bands_text(criteria.all_bands) if criteria.bands else plain
    risky = percent(cert.p_pred)
    if cert.plants and cert.forecast.dimension > 1:
        risky = f"at most {risky}, and {percent(cert.p_pred - cert.p_unresolved)} of the samples"
    yield (
        "Inadequately damped",
        f"{risky} (accepted {percent(risk.alpha)}; weather alone {percent(cert.p_floor)})",
    )
    yield "  unstable", percent(cert.p_unstable)
    if cert.p_no_operating_point >= 1e-6:
        yield "  no operating point", percent(cert.p_no_operating_point)
    if cert.p_unresolved > 0.01 * risk.alpha:
        yield "  unresolved", percent(cert.p_unresolved)
    yield (
        "Safe members",
        f"{cert.safe_members} of {cert.members}: a share of at least {cert.lower_bound:.4f} "
        f"(needed {1 - risk.beta:g})" + ("; each has a plant of its own" if cert.plants else ""),
    )
    if mode := cert.binding:
        power = ", ".join(f"{value:.3g}" for value in np.atleast_1d(mode.xi))
        motion = f"{mode.frequency_hz:.3g} Hz" if mode.frequency_hz else "not oscillating"
        decay = f"decay rate {-complex(mode.eigenvalue or 0).real:.3g} 1/s"
        yield (
            "Binding mode",
            f"{motion}, damping ratio {mode.damping_ratio:.3f}, {decay}, at {power} pu"
            + (", in the least safe plant" if cert.plants else ""),
        )
    unknown = "unknowns" if cert.plants else "forecast"
    reducible = f" ({percent(cert.eu / cert.tu)} of the total)" if cert.tu > 0 else ""
    yield (
        "Margin's variance",
        f"weather (AU) {cert.au:.3g}, {unknown} (EU) {cert.eu:.3g}{reducible}",
    )
    if cert.plants and (shares := shares_text(cert.eu_sources)):
        error = cert.plants.share_error or 0
        unsettled = f"; each may be off by {100 * error:.0f} points" if error > SHARE_TOLERANCE else ""
        yield "  shares of EU", shares + unsettled
    if cert.unstable_share > 0.5 and cert.p_unstable < 0.5:
        yield "", "The unstable tail dominates AU and EU: judge by the probabilities instead."
    if cert.plants and (shares := shares_text({e.name: e.verdict_share for e in cert.plants.ranking})):
        yield "Knowing it settles", shares
    if len(cert.au_shares) > 1:
        yield "  farms' shares of AU", ", ".join(f"{100 * share:.0f} %" for share in cert.au_shares)
        yield "  farms' shares of EU", ", ".join(f"{100 * share:.0f} %" for share in cert.eu_shares)
    yield "Model calls", f"{cert.evaluations} ({cert.method} method)"


def verdict_lines(cert: Certificate) -> list[str]:
    """The first line says what the verdict rests on."""
    head, _, rest = verdict(cert).partition(": ")
    if cert.conservative:
        return [f"{head}: {rest.removesuffix('.')}, {rests_on(cert)}."]
    return textwrap.wrap(f"{head}: {rests_on(cert)}, {rest}", _WIDTH)


def row_lines(label: str, text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH + 10, initial_indent=f"  {label:<23}", subsequent_indent=" " * 25)


def summary(cert: Certificate, routine_assumptions: bool = False) -> str:
    lines = verdict_lines(cert)
    lines += [line for label, text in _rows(cert) for line in row_lines(label, text)]
    lines += bullets("What the model's data leave open:", open_doubts(cert))
    return "\n".join(lines + assumption_lines(cert.assumptions, routine_assumptions))
