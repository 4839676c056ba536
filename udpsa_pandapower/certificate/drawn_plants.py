"""What a certificate keeps of its plants."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

Basis = Literal["generic", "ranges", "stated"]

SHARE_TOLERANCE = 0.05
"""A certificate says so if its shares of EU may be off by more."""


@dataclass(frozen=True)
class Influence:
    """What one unknown does to the verdict. The figures are estimates from an expansion over the plants."""

    name: str
    text: str
    """Its range or law."""
    verdict_share: float
    """How much of the variance of pass and fail knowing it would remove; where all plants pass or all
    fail, its share in the variance of their margins."""
    chance: float
    """That the safe share reaches 1 − β once it is known."""
    safest: float
    """The quantile of its range at which the plants do best."""


@dataclass(frozen=True)
class Plants:
    """The pairs of plant and member that were examined, in the order of ``p_a``."""

    members: tuple[int, ...]
    """Each pair's position in the forecast."""
    values: dict[str, tuple[float | str | None, ...]]
    """Each unknown's draws. A population gives its converters' parameters, as ``converter.pll_kp``."""
    margins: tuple[float, ...]
    """The margin that each pair keeps in all but a share α of its weather."""
    ranking: tuple[Influence, ...]
    """The unknowns, the forecast's mean among them, with the one to find out first in front."""
    shown: int
    """The least safe pair, whose plant gives the certificate's ``points`` and ``binding``."""
    level: float
    """The part of γ at which ``lower_bound`` was taken."""
    xi: tuple[float, ...] = ()
    band: tuple[tuple[float, ...], ...] = ()
    """For one farm, the margin at each ``xi``: the least, 10 %, 50 %, 90 % and the most over the plants."""
    share_error: float | None = None
    """An estimate of how far off ``eu_sources`` may be; there is none with a population."""

    def to_dict(self) -> dict[str, Any]:
        return {
            "members": list(self.members),
            "values": {name: list(values) for name, values in self.values.items()},
            "margins": list(self.margins),
            "ranking": [asdict(each) for each in self.ranking],
            "shown": self.shown,
            "level": self.level,
            "xi": list(self.xi),
            "band": [list(row) for row in self.band],
            "share_error": self.share_error,
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Plants":
        return cls(
            tuple(data["members"]),
            {name: tuple(values) for name, values in dict(data["values"]).items()},
            tuple(data["margins"]),
            tuple(Influence(**each) for each in data["ranking"]),
            int(data["shown"]),
            float(data["level"]),
            tuple(data["xi"]),
            tuple(map(tuple, data["band"])),
            data.get("share_error"),
        )
