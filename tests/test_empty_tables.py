"""The tests' copies of empty tables are what pandapower makes, and share nothing."""

from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from pandapower import io_utils
from pandapower.auxiliary import pandapowerNet

COAST = str(Path(__file__).parents[1] / "examples" / "coast.json")


@pytest.mark.parametrize("make", [pp.create_empty_network, lambda: pp.from_json(COAST)], ids=["new", "read"])
def test_a_net_is_pandapowers_own(make, monkeypatch):
    spoilt = make()
    spoilt.ward.index.name = spoilt.ward.columns.name = "spoilt"
    spoilt.ward.loc[0, "bus"] = 1
    net = make()
    monkeypatch.setattr(pandapowerNet, "create_dataframes", pandapowerNet.create_dataframes.__wrapped__)
    monkeypatch.setattr(io_utils, "pp_hook", io_utils.pp_hook.__wrapped__)
    own = make()
    assert net.keys() == own.keys()
    for name, table in own.items():
        if isinstance(table, pd.DataFrame):
            pd.testing.assert_frame_equal(net[name], table, check_index_type=True)
