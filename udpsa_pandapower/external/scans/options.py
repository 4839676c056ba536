"""What a user can say about a scan, where its file does not say it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from udpsa_pandapower._checks import choice, number
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.external.scans.conventions import CURRENTS, Q_AXES
from udpsa_pandapower.tables.options import Spelling, as_list

Each = float | Sequence[float] | None
"""One value for all files and sheets, or one for each."""

PLACE_OPTIONS = {"p": ("p_mw", "p_pu"), "q": ("q_mvar", "q_pu"), "v": ("v_kv", "v_pu")}
_CHOICES = {
    "current": tuple(CURRENTS),
    "q_axis": tuple(Q_AXES),
    "q_sign": ("delivered", "absorbed"),
    "unit": ("pu", "siemens", "ohm"),
    "frame": ("dq", "sequence", "stationary"),
}


@dataclass(frozen=True, kw_only=True)
class ScanOptions:
    """The keywords of ``read_scan``, which describes them."""

    rated_mva: float | None
    vn_kv: float | None
    current: str | None
    q_axis: str | None
    p_mw: Each
    q_mvar: Each
    v_pu: Each
    p_pu: Each
    q_pu: Each
    v_kv: Each
    q_sign: str
    unit: str | None
    frame: str | None
    nominal_hz: float | None
    error: float
    tolerance_pu: float
    passive_above_hz: float
    type3: bool | None
    machine: bool | None
    check_conventions: bool
    sheet: str | int | Sequence[str | int] | None
    decimal: str | None
    separator: str | None
    encoding: str | None

    def __post_init__(self) -> None:
        for name, known in _CHOICES.items():
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), known)
        for name in ("rated_mva", "vn_kv", "nominal_hz"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, number(name, getattr(self, name), above=0))
        for names in PLACE_OPTIONS.values():
            if all(getattr(self, name) is not None for name in names):
                raise InputError(f"give {names[0]} or {names[1]}, not both")
            for name in names:
                values = [number(name, value) for value in as_list(getattr(self, name))]
                object.__setattr__(self, name, values if values[1:] else next(iter(values), None))
        number("error (a ratio, not a percentage)", self.error, at_least=0, below=1)
        number("tolerance_pu", self.tolerance_pu, above=0, at_most=0.3)
        number("passive_above_hz", self.passive_above_hz, at_least=300, at_most=5000)
        for name in ("type3", "machine"):
            if not isinstance(getattr(self, name), bool | None):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}")
        if self.type3 and self.machine:
            raise InputError("a unit is a Type-3 turbine or a synchronous machine: give type3 or machine")
        if not isinstance(self.check_conventions, bool):
            raise InputError(f"check_conventions must be true or false, not {self.check_conventions!r}")

    @property
    def spelling(self) -> Spelling:
        return Spelling(
            sheet=self.sheet, decimal=self.decimal, separator=self.separator, encoding=self.encoding
        )

    def base(self, label: str, name: str, purpose: str) -> float:
        if getattr(self, name) is None:
            flag = {"rated_mva": "--scan-mva", "vn_kv": "--scan-kv", "nominal_hz": "--scan-hz"}[name]
            raise InputError(f"{label}: {purpose}, so give the scanned unit's {name} ({flag})")
        return float(getattr(self, name))


OPTION_NAMES = tuple(field.name for field in fields(ScanOptions))
