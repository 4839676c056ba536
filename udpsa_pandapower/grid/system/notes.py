"""What a certificate says about the reduction of the units and of the network."""

from collections.abc import Iterator

from udpsa_pandapower.grid.system.system import System


def reduction_notes(system: System) -> Iterator[str]:
    if not system.is_reduced:
        return
    yield (
        "Like units were reduced to the directions in which they act together. The weakest modes "
        "were held against the full system, and the directions left out were probed."
    )
    if system.is_drawn and not system.is_strict:
        yield (
            "A drawn plant with a mode that grows at every wind, also on the full system, was "
            "examined no further. Its rate of growth may be off by a quarter."
        )


def network_notes(system: System | None, tolerance: float, band_hz: float) -> Iterator[str]:
    """There is no ``system`` where no wind has an operating point."""
    yield (
        "The network's own ringing was not judged where it is stable, and the converters neither "
        "take part in it nor lessen its damping by a tenth."
    )
    within = f"within {tolerance * 100:g} % at each frequency checked"
    if system is not None:
        within, band_hz = "closely enough for those modes" if system.is_loose else within, system.band_hz
    yield (
        f"The reduced network matches the full one {within}, up to {band_hz:g} Hz in the dq frame; "
        "resonances above that are only approximate."
    )
