"""A backtest's result, in figures and in words."""

import textwrap
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from udpsa_pandapower._console import prints_anywhere
from udpsa_pandapower._files import PathLike
from udpsa_pandapower.assumptions import tagged
from udpsa_pandapower.certificate.risk import Risk
from udpsa_pandapower.studies.backtest_checks import Check, checks_of, count_text, coverage, groups_of

FORMAT_VERSION = 2
GROUP_TITLES = {"certified": "Certified", "marginal": "  of them marginal", "uncertified": "Not certified"}
_WIDTH = 100
NAMED_CHECKS = 4


def percent(share: float | None) -> str:
    return "none" if share is None else f"{100 * share:.2f} %"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """``hours`` has a row for each later time. ``exceeded`` is, by level, the share above that quantile.

    ``findings`` are the notes that stand beside the verdict. ``inputs`` say how it was run.
    """

    hours: pd.DataFrame
    exceeded: dict[float, float]
    training_size: int
    risk: Risk
    assumptions: tuple[str, ...]
    update: str | None = None
    findings: tuple[str, ...] = ()
    inputs: dict[str, Any] = field(default_factory=dict)

    @property
    def rmse_pu(self) -> float:
        return float(np.sqrt(((self.hours["mean_pu"] - self.hours["measured_pu"]) ** 2).mean()))

    def group(self, name: str) -> dict[str, Any]:
        """The violations among the "certified", the "marginal" or the "uncertified" times."""
        rows = self.hours[groups_of(self.hours, self.risk.alpha)[name]]
        seen = rows.get("violation", rows["violated"])
        count = float(seen.sum())
        return {
            "hours": len(rows),
            "violations": int(count) if count.is_integer() else count,
            "expected": float(rows["p_pred"].sum()),
            "violation_rate": float(seen.mean()) if len(rows) else None,
            "mean_p_pred": float(rows["p_pred"].mean()) if len(rows) else None,
        }

    @property
    def certified_violation_rate(self) -> float | None:
        """How often the margin was negative among the certified hours; ``None`` if there are none."""
        return self.group("certified")["violation_rate"]

    @property
    def marginal_violation_rate(self) -> float | None:
        """The same among those certified with a predicted risk of at least a fifth of α."""
        return self.group("marginal")["violation_rate"]

    @property
    def uncertified_violation_rate(self) -> float | None:
        return self.group("uncertified")["violation_rate"]

    @property
    def within_alpha(self) -> bool:
        """Of the rate among all certified hours, which calm ones dilute: judge by ``calibrated``."""
        nominal = self.hours["violated"][self.hours["certified"]]
        rates = (self.certified_violation_rate or 0.0, float(nominal.mean()) if len(nominal) else 0.0)
        return max(rates) <= self.risk.alpha

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        """Every test that was made. There are none for ``hours`` without ranks."""
        return tuple(checks_of(self.hours, self.risk.alpha)) if "rank_low" in self.hours else ()

    @property
    def refuted_by(self) -> tuple[Check, ...]:
        return tuple(check for check in self.checks if check.refutes)

    @property
    def calibrated(self) -> bool:
        """False where the later rows refute the forecast, as too narrow or as too wide."""
        return not self.refuted_by

    @property
    def too_narrow(self) -> bool:
        """Whether it is refuted on the side that makes certificates false."""
        return any(not check.too_wide for check in self.refuted_by)

    @property
    def by_month(self) -> pd.DataFrame:
        return coverage(self.hours, "month")

    @property
    def by_level(self) -> pd.DataFrame:
        return coverage(self.hours, "level")

    @property
    def headline(self) -> str:
        if self.too_narrow:
            return "NOT CALIBRATED: the later rows refute the forecast. Do not rely on its certificates."
        if not self.calibrated:
            return "NOT CALIBRATED: the later rows refute the forecast as too wide, which costs certificates."
        if not self.within_alpha:
            return "CALIBRATED as far as these rows can tell, but the certified times violate more than α."
        return "CALIBRATED: the later rows do not refute the forecast."

    @property
    def reasons(self) -> list[str]:
        """What stands under the headline."""
        refuting = self.refuted_by
        lines = [f"{text[0].upper()}{text[1:]}." for text in map(str, refuting[:NAMED_CHECKS])]
        if more := len(refuting[NAMED_CHECKS:]):
            lines.append(f"{more} more test(s) refute it.")
        if refuting and self.update is None:
            lines.append("It was trained once. Try update='1D' (--update 1D), as udpsa certify does.")
        return [*lines, *self.findings]

    def to_dict(self) -> dict[str, Any]:
        parts = ("month", "level") if self.checks else ()
        return {
            "format_version": FORMAT_VERSION,
            "calibrated": self.calibrated,
            "too_narrow": self.too_narrow,
            "findings": list(self.findings),
            "update": self.update,
            "training_size": self.training_size,
            "hours": len(self.hours),
            "start": self.hours.index[0].isoformat(),
            "end": self.hours.index[-1].isoformat(),
            "rmse_pu": self.rmse_pu,
            "exceeded": {f"{level:g}": share for level, share in self.exceeded.items()},
            "alpha": self.risk.alpha,
            **{name: self.group(name) for name in GROUP_TITLES},
            "within_alpha": self.within_alpha,
            **{f"by_{by}": coverage(self.hours, by).reset_index().to_dict("records") for by in parts},
            "checks": [asdict(check) | {"refutes": check.refutes} for check in self.checks],
            "assumptions": list(self.assumptions),
            "assumption_details": [note.to_dict() for note in tagged(self.assumptions)],
        }

    def to_html(self, path: PathLike | None = None) -> str:
        """A self-contained report, also written to ``path``."""
        from udpsa_pandapower.report.backtest_page import backtest_html

        return backtest_html(self, path)

    @property
    def setting(self) -> str:
        times, updated = self.hours.index, f", updated every {self.update}" if self.update else ""
        tested = f"tested on {len(times)}, {times[0]} to {times[-1]}"
        return f"Trained on {self.training_size} rows{updated}; {tested}."

    def _coverage_lines(self, by: str) -> list[str]:
        lines = ["", f"{by.capitalize():14} Times  Above 90 %  Above 99 %  Certified  Violations  Expected"]
        for row in coverage(self.hours, by).itertuples():
            shares = f"{percent(row.above_90):>11} {percent(row.above_99):>11}"
            counts = f"{row.certified:10} {count_text(row.violations):>11} {row.expected:9.1f}"
            lines.append(f"{row.Index:13} {row.rows:6} {shares} {counts}")
        return lines

    @prints_anywhere
    def __repr__(self) -> str:
        wrapper = textwrap.TextWrapper(_WIDTH, initial_indent="  - ", subsequent_indent="    ")
        lines = [
            self.headline,
            *map(wrapper.fill, self.reasons),
            "",
            self.setting,
            f"RMSE {self.rmse_pu:.4f} pu",
        ]
        lines += ["", "Quantile  Exceeded  Ideal"]
        for level, share in self.exceeded.items():
            lines.append(f"{100 * level:6g} %  {percent(share):>8}  {100 - 100 * level:3.0f} %")
        lines += ["", "                    Times  Negative margin  Expected      Rate  Predicted"]
        for name, title in GROUP_TITLES.items():
            count, violations, expected, *rates = self.group(name).values()
            rate, predicted = map(percent, rates)
            lines.append(
                f"{title:18} {count:6} {count_text(violations):>16} {expected:9.1f} {rate:>9} {predicted:>10}"
            )
        if not self.hours["certified"].any():
            lines.append("No time was certified.")
        elif not (self.within_alpha and self.too_narrow):
            side = "within" if self.within_alpha else "ABOVE"
            lines.append(f"The rate among the certified is {side} α = {self.risk.alpha:g}.")
        for by in ("month", "level") if self.checks else ():
            lines += self._coverage_lines(by)
        return "\n".join(lines)
