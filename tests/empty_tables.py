"""pandapower takes 0.1 s to make a net's empty tables, and as long to decode them, for each of many nets.

Here it makes each such table once, and the tests get copies.
"""

import functools

import pandas as pd
from pandapower import io_utils
from pandapower.auxiliary import pandapowerNet

_made = {}


def _copy(key, make):
    if key not in _made:
        _made[key] = make()
    if not isinstance(_made[key], pd.DataFrame):  # of a damaged file
        return _made.pop(key)
    table = _made[key].copy()
    # Even a deep copy shares its axes' names.
    table.index, table.columns = table.index.copy(), table.columns.copy()
    return table


def _is_empty_table(entry):
    if not isinstance(entry, dict) or entry.get("_class") != "DataFrame":
        return False
    text = entry.get("_object")
    is_plain = entry.get("_module") in ("pandas", "pandas.core.frame") and isinstance(text, str)
    return is_plain and text.startswith('{"columns":') and text.endswith('"index":[],"data":[]}')


def remember_empty_tables():
    create, decode = pandapowerNet.create_dataframes, io_utils.pp_hook

    @functools.wraps(create)
    def created(data):
        for name, columns in data.items():
            if isinstance(columns, dict):
                data[name] = _copy(repr(columns), lambda given=columns: create({"table": given})["table"])
        return data

    @functools.wraps(decode)
    def decoded(entry, *args, **keywords):
        if args or not keywords.get("deserialize_pandas", True) or not _is_empty_table(entry):
            return decode(entry, *args, **keywords)
        return _copy(repr(entry), lambda: decode(entry, **keywords))

    pandapowerNet.create_dataframes, io_utils.pp_hook = staticmethod(created), decoded
