"""What a batch's page says."""

import math
import numbers
from typing import TYPE_CHECKING, Any

from udpsa_pandapower.certificate.summary import percent
from udpsa_pandapower.report.batch_plots import farm_name, time_text, worst_first
from udpsa_pandapower.report.style import VERDICTS
from udpsa_pandapower.report.table_notes import counted_notes
from udpsa_pandapower.report.words import (
    NEXT_STEPS,
    brief_percent,
    criteria_text,
    setting_text,
    shares_text,
    weak_assumptions,
)
from udpsa_pandapower.studies.single import IDEAL_SCR

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_FARMS = 500
_SHOWN_CASES = 30
_SHOWN_NOTES = 40


def _figure(value: float, form: str = ".3g") -> str:
    return (
        "–" if math.isnan(value) else "∞" if value >= IDEAL_SCR else format(float(format(value, form)), "g")
    )


def _participants(row: Any) -> str:
    """Only where several units take part in a mode that fails."""
    text = getattr(row, "participants", "")
    return shares_text(text) if isinstance(text, str) and "," in text and row.diagnosis != "certified" else ""


def _row(row: Any) -> dict[str, Any]:
    ran = row.diagnosis != "failed"
    outage = f"{row.outage} out" if isinstance(row.outage, str) and row.outage else "intact"
    return {
        "farm": farm_name(row),
        "bus": row.bus if row.bus >= 0 else "–",
        "rated_mw": _figure(row.rated_mw, ".4g"),
        "look": VERDICTS.get(row.diagnosis, VERDICTS["failed"]),
        "outage": outage,
        "time": "time " * isinstance(row.time, numbers.Integral) + time_text(row.time),
        "risk": brief_percent(row.p_pred) if ran else "–",
        "unstable": brief_percent(row.p_unstable),
        "no_operating_point": brief_percent(row.p_no_operating_point),
        "scr": _figure(row.multi_infeed_scr),
        "frequency_hz": _figure(row.binding_frequency_hz),
        "damping_ratio": _figure(row.binding_damping_ratio, ".3f"),
        "passed": f"{row.certified_cases} of {row.cases}" if hasattr(row, "cases") else "",
        "failed_cases": getattr(row, "failed_cases", 0) if ran else 0,
        "cause": row.cause,
        "participants": _participants(row),
    }


def _confidence(table: "pd.DataFrame") -> str:
    if table.attrs.get("simultaneous"):
        return f"The confidence is {percent(table.attrs['table_confidence'])} for all cases together."
    least = table["confidence"].min()
    return "" if math.isnan(least) else f"The confidence is {percent(least)} for each case by itself."


def _headline(farms: "pd.DataFrame") -> str:
    passed, count = int((farms["certified_cases"] == farms["cases"]).sum()), len(farms)
    if count == 1:
        cases, good = farms[["cases", "certified_cases"]].iloc[0]
        return "Certified in every case" if passed else f"Not certified in {cases - good} of {cases} cases"
    every = " in every case" if farms["cases"].max() > 1 else ""
    if passed == count:
        return f"All {count} farms are certified{every}"
    failing = f"{count - passed} of {count} farms {'is' if count - passed == 1 else 'are'} not certified"
    return failing + " in at least one case" * bool(every)


def batch_facts(table: "pd.DataFrame", farms: "pd.DataFrame") -> dict[str, Any]:
    """``farms`` has each farm's worst case, ranked."""
    counts, attrs = table["diagnosis"].value_counts(), table.attrs
    failed = table[table["diagnosis"] == "failed"].drop_duplicates(["group", "outage", "cause"])
    unsafe = table[~table["diagnosis"].isin(("certified", "failed"))]
    unsafe = worst_first(unsafe).drop_duplicates(["group", "table", "element", "outage"])
    notes = counted_notes(table)
    hidden = ("format", "format_version", "certificates", "table_confidence")
    return {
        "net": attrs.get("net", ""),
        "headline": _headline(farms),
        "all_certified": counts.get("certified", 0) == len(table),
        "cases": len(table),
        "ran": len(table) - counts.get("failed", 0),
        "only_failed": int(((farms["diagnosis"] == "certified") & (farms["failed_cases"] > 0)).sum()),
        "outages": int(table["outage"][table["outage"].fillna("") != ""].nunique()),
        "times": int(table["time"].nunique()),
        "confidence": _confidence(table),
        "cautions": list(weak_assumptions(notes, "certified" in counts)),
        "criteria": criteria_text(attrs["criteria"]) if "criteria" in attrs else "",
        "accepted": percent(attrs["risk"]["alpha"]) if "risk" in attrs else "",
        "steps": [
            (look, counts[name], NEXT_STEPS[name]) for name, look in VERDICTS.items() if name in counts
        ],
        "farms": [_row(row) for row in farms.head(_SHOWN_FARMS).itertuples()],
        "farm_count": len(farms),
        "unsafe": [_row(row) for row in unsafe.head(_SHOWN_CASES).itertuples()],
        "unsafe_count": len(unsafe),
        "failed": [_row(row) for row in failed.head(_SHOWN_CASES).itertuples()],
        "failed_count": len(failed),
        "assumptions": list(notes)[:_SHOWN_NOTES],
        "counts": notes,
        "inputs": [(name, setting_text(value)) for name, value in attrs.items() if name not in hidden],
    }
