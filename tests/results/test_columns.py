import numpy as np
import pyarrow as pa
import pytest

from dask_dirembed.results.columns import QUANTITIES, as_table, by_quantity, column_names
from tests.helpers import ROOT


def test_the_manual_describes_every_quantity():
    page = (ROOT / "docs/result.md").read_text("utf-8")
    for quantity in QUANTITIES.values():
        name = quantity.columns(1, ["NAME"])[0].replace("_1_1", "_k_l")
        assert f"`{name}`" in page, f"docs/result.md lacks `{name}`"


def test_values_come_back_from_their_columns():
    values = {"density": np.array([0.5, np.nan]), "phi": np.array([[1.0, 2], [3, 4]])}
    table = as_table(pa.array([7, 9]), values, d=2)
    assert table.column_names == ["node", "phi_1", "phi_2", "density"]
    assert table["density"].to_pylist() == [0.5, None]
    X = table.select(column_names(list(values), 2)).to_pandas().to_numpy()
    np.testing.assert_equal(by_quantity(X, list(values), 2), values)


def test_a_quantity_that_is_not_listed_is_refused():
    with pytest.raises(KeyError, match="height must be listed"):
        as_table(pa.array([7]), {"height": np.ones(1)}, d=1)
