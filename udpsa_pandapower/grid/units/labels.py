"""What a row is, by the words that people and importers write into its type and name."""

import functools
import re
import unicodedata

import numpy as np

from udpsa_pandapower._arrays import Bools
from udpsa_pandapower.grid.tables import Net, column, limit, ratings_mw


def _words(whole: str, stems: str = "", anywhere: str = "") -> re.Pattern[str]:
    """Whole words, words that begin with a stem, and parts of any word."""
    choices = [rf"(?<![^\W\d_])({'|'.join(whole.split())})(?![^\W\d_])"]
    choices += [rf"(?<![^\W\d_]){stem}" for stem in stems.split()]
    return re.compile("|".join([*choices, *anywhere.split()]))


# The first that matches counts: "Wind_Storage" is storage, and "offshore HVDC" a terminal.
_KINDS = {
    "statcom": _words("svc svg svs ssc", "statcom", "静止无功"),
    "hvdc": _words("vsc lcc mmc hgu", "hvdc"),
    "storage": _words("bess ess bat batt storage speicher accu akku", "batter bater", "储能"),
    "wind": _words(
        "((on|off)shore)?wind((on|off)shore)? wp wpp wpg wf wt wtg wtgs wec wea wka owf owp owpp "
        "dfig vind vindpark tuuli res?wind вэс вэу",
        "wind(farm|park|power|plant|turb|energ|kraft|gen|mill|molen|rad|anlage|strom) eoli[cekq] aerogen "
        "aeroger vind(kraft|mol|turb) tuuli(voima|puisto) wiatr ruzgar vjetro vetrn szel(eromu|turb) "
        "ветр вітр αιολικ",
        "风电 风力 风机 風力 風電 풍력",
    ),
    "pv": _words(
        "pv pvs spv pva pvpp fv ges", "solar solair photovolt fotovolt fotowolt солнеч", "光伏 太陽光 太阳能"
    ),
    "converter": _words(
        "ren sgen res ibr ibg ppm gfl gfm fuel.?cell fc genstat static.?gen(erator)?",
        "inverter converter convertisseur convertidor umrichter wechselrichter onduleur inversor renewable",
    ),
    "machine": _words(
        "sync sg sm gt st ct cc ccgt ocgt chp bhkw kwk ng gas oil coal lignite steam waste river ror psp",
        "synchron syncon condenser diesel nuclear hydro(?!gen) wasser biomas biogas thermal geotherm pumped",
    ),
}
_ALWAYS_A_MACHINE = _words("psp psh", "pump")
_DOUBLY_FED = _words(r"dfig dfim dfag (type|typ).?(3|iii)(?!\d)", "doubly doppelt")
_NEW_WORD = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")


@functools.lru_cache(4096)
def kind_of(label: str) -> str:
    """One of the kinds above, or "" where the label names none."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", label) if not unicodedata.combining(c))
    plain = unicodedata.normalize("NFC", plain).replace("ø", "o")
    spellings = plain.lower(), _NEW_WORD.sub(" ", plain).lower()
    if _ALWAYS_A_MACHINE.search(spellings[1]):
        return "machine"
    return next((kind for kind, words in _KINDS.items() if any(map(words.search, spellings))), "")


def _texts(net: Net, table: str, name: str) -> list[str]:
    frame = net[table]
    cells = frame[name].tolist() if name in frame else [""] * len(frame)
    return [cell if isinstance(cell, str) else "" for cell in cells]


def _kind(type_: str, name: str, generator_type: str) -> str:
    stated = kind_of(type_)
    if stated not in ("", "converter"):
        return stated
    named = kind_of(name)
    # A name may say which converter it is, but cannot make a machine of it.
    if stated == "converter":
        return stated if named in ("", "machine") else named
    return named or {"async": "machine", "async_doubly_fed": "wind"}.get(generator_type, "")


def kinds(net: Net, table: str) -> np.ndarray:
    """The kind of each sgen or gen. An unlabelled sgen stays "", and an unlabelled gen is a machine.

    A gen with nothing but Q limits may be a STATCOM or a condenser, and the former lends no strength.
    """
    labels = zip(*(_texts(net, table, name) for name in ("type", "name", "generator_type")), strict=True)
    found = np.array([_kind(*each) if any(each) else "" for each in labels], dtype="U9")
    if table == "gen":
        only_q = ~(ratings_mw(net, table) > 0) & (column(net, table, "p_mw") == 0)
        only_q &= np.isnan(column(net, table, "xdss_pu")) & (column(net, table, "slack") != 1)
        only_q &= np.fmax(*(np.abs(limit(net, table, name)) for name in ("min_q_mvar", "max_q_mvar"))) > 0
        found[found == ""] = np.where(only_q, "", "machine")[found == ""]
    return found


def doubly_fed(net: Net) -> set[tuple[str, int]]:
    """The rows that the net calls Type-3 turbines."""
    return {
        (table, row)
        for table in ("sgen", "gen")
        for name in ("type", "name", "generator_type")
        for row, text in zip(net[table].index.tolist(), _texts(net, table, name), strict=True)
        if text and _DOUBLY_FED.search(text.lower())
    }


def is_converter_fed(net: Net, table: str) -> Bools:
    return kinds(net, table) != "machine"
