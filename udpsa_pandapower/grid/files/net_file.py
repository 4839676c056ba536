"""Opening a net: pandapower's own files, those of other tools, or the name of a stock net."""

import contextlib
import inspect
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from udpsa_pandapower._checks import choice, import_extra, number, suggestion
from udpsa_pandapower._files import PathLike, existing_file, read_text
from udpsa_pandapower.errors import InputError, UdpsaError
from udpsa_pandapower.grid.column_types import check_tables
from udpsa_pandapower.grid.files.cgmes import read_cgmes
from udpsa_pandapower.grid.files.guard import FLAG, guarded_decoder
from udpsa_pandapower.grid.files.matpower import read_matpower
from udpsa_pandapower.grid.files.psse import read_psse
from udpsa_pandapower.grid.files.stored_state import compare_stored_state
from udpsa_pandapower.grid.files.ucte import read_ucte
from udpsa_pandapower.grid.files.workbook import read_workbook
from udpsa_pandapower.grid.former_rows import make_reference_an_ext_grid
from udpsa_pandapower.grid.tables import Net

MAX_NET_MB = 1000
TRUSTED_KEY = "_udpsa_trusted"
_SIMBENCH_CODE = re.compile(r"\d-[A-Za-z_]+-[\w.]+-[\w.]*-\d-(no_)?sw")
_STOCK_VARIANTS: dict[str, tuple[str, dict[str, str]]] = {
    # Without its generation this net has no wind unit.
    "create_cigre_network_mv": ("create_cigre_network_mv", {"with_der": "pv_wind"}),
    "cigre_mv": ("create_cigre_network_mv", {"with_der": "pv_wind"}),
    "cigre_mv_all": ("create_cigre_network_mv", {"with_der": "all"}),
    "cigre_hv": ("create_cigre_network_hv", {}),
    "cigre_lv": ("create_cigre_network_lv", {}),
}


def _read_json(file: Path) -> Net:
    import pandapower as pp

    return pp.from_json_string(read_text(file, MAX_NET_MB), convert=True)


_PICKLES = (".p", ".pkl", ".pickle")
_OWN_READERS: dict[str, Callable[[Path], Net]] = {
    ".json": _read_json,
    **dict.fromkeys((".xlsx", ".xlsm", ".xls"), read_workbook),
}
_FOREIGN_READERS: dict[str, Callable[[Path, float | None], Net]] = {
    **dict.fromkeys((".m", ".mat"), read_matpower),
    ".raw": read_psse,
    ".zip": read_cgmes,
    **dict.fromkeys((".uct", ".ucte"), read_ucte),
}


def _read(file: Path, f_hz: float | None, trusted: bool) -> Net:
    suffix = ".zip" if file.is_dir() else file.suffix.lower()
    if suffix in _FOREIGN_READERS:
        return _FOREIGN_READERS[suffix](file, f_hz)
    if suffix in _OWN_READERS:
        with contextlib.nullcontext() if trusted else guarded_decoder():
            return _OWN_READERS[suffix](file)
    if suffix not in _PICKLES:
        raise InputError(
            "a net is pandapower JSON (.json) or Excel (.xlsx), MATPOWER (.m, .mat), PSS/E (.raw), "
            "UCTE (.uct), or a zip or folder with all the XML files of a CGMES model"
        )
    if not trusted:
        raise InputError(f"opening a pickle runs code; if you trust it, use {FLAG}")
    import pandapower as pp

    return pp.from_pickle(str(file))


def _stock_net(name: str) -> Net:
    if _SIMBENCH_CODE.fullmatch(name):
        simbench = import_extra("simbench", "simbench")
        if name not in (codes := simbench.collect_all_simbench_codes()):
            raise InputError(f"it is no SimBench code; {suggestion(name, codes)}")
        return simbench.get_simbench_net(name)
    import pandapower.networks as networks

    builders = {
        key: (key, dict[str, str]())
        for key, value in vars(networks).items()
        if inspect.isfunction(value)
        and value.__module__.startswith("pandapower.networks")
        and all(
            each.default is not each.empty or each.kind is each.VAR_KEYWORD
            for each in inspect.signature(value).parameters.values()
        )
    }
    known = {key.lower(): value for key, value in (builders | _STOCK_VARIANTS).items()}
    if name.lower() not in known:
        hint = suggestion(name, known)
        raise InputError("no such file or stock net" + (f"; {hint}" if hint.endswith("?") else ""))
    builder, arguments = known[name.lower()]
    return getattr(networks, builder)(**arguments)


def _is_cgmes_folder(path: Path) -> bool:
    return path.is_dir() and any(file.suffix.lower() in (".xml", ".zip") for file in path.iterdir())


def is_net_file(source: PathLike) -> bool:
    """Whether ``source`` is meant as a path and not as a stock net's name."""
    path = Path(source)
    is_named_so = path.suffix.lower() in (*_OWN_READERS, *_FOREIGN_READERS, *_PICKLES) or len(path.parts) > 1
    return is_named_so or path.is_file() or _is_cgmes_folder(path)


def _opened(source: PathLike, file: Path | None, f_hz: float | None, trusted: bool) -> Net:
    net = _stock_net(str(source)) if file is None else _read(file, f_hz, trusted)
    if type(net).__name__ != "pandapowerNet" or not len(net.bus):
        raise InputError("it holds no pandapower net with buses")
    if f_hz is not None and f_hz != net.f_hz:
        raise InputError(f"the net's own frequency is {net.f_hz:g} Hz; f_hz is for files that state none")
    if file is not None:
        check_tables(net)
        compare_stored_state(net)
    return net


def load_net(
    source: PathLike,
    *,
    f_hz: float | None = None,
    allow_code_execution: bool = False,
    reference: Literal["machine", "ext_grid"] = "machine",
) -> Net:
    """Open a net file, or build a stock net such as "case118", "cigre_mv" or a SimBench code.

    ``f_hz`` is for a file that does not store its frequency, as a MATPOWER case. ``reference`` says what
    the reference unit of a MATPOWER, PSS/E or UCTE file becomes. A pickle, and a file that names modules
    beyond pandapower's own, run code when opened and need ``allow_code_execution``.
    """
    file = Path(source).expanduser() if is_net_file(source) else None
    if file is not None and not _is_cgmes_folder(file):
        if file.is_dir():
            raise InputError(
                f"{source}: is a folder without the XML files of a CGMES model; PowerFactory's exports "
                "are no net, and open with load_model (--model)"
            )
        existing_file(file, MAX_NET_MB)
    if f_hz is not None:
        number("f_hz", f_hz, above=0)
    choice("reference", reference, ("machine", "ext_grid"))
    try:
        with warnings.catch_warnings(action="ignore"):
            net = _opened(source, file, f_hz, allow_code_execution)
    except InputError as error:
        raise InputError(f"{source}: {str(error).removeprefix(f'{file}: ')}") from error
    except UdpsaError:
        raise
    except Exception as error:
        raise InputError(f"{source}: cannot be read as a net: {type(error).__name__}: {error}") from error
    if reference == "ext_grid":
        make_reference_an_ext_grid(net)
    net.pop(TRUSTED_KEY, None)
    if allow_code_execution:
        net[TRUSTED_KEY] = True
    return net
