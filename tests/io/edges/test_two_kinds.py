import pandas as pd
import pytest

from dask_dirembed.io.edges.bipartite_signs import bipartite_evidence
from dask_dirembed.io.tally import Tally
from tests.io.reading import Read

EDGES = pd.DataFrame({"src": [1, 2, 3], "dst": [2, 3, 9]})
TWO = """user_id/item_id userId/movieId User-ID/ISBN CustomerID/StockCode reviewerID/asin uid/iid
    userid/productid users/items order_id/product_id author_key/paper_key doc/term drug/gene"""
ONE = """src/dst 1/2 follower/followee citing/cited winner_id/loser_id buyer_id/seller_id
    parent/child start_station/end_station user_id/friend_id user_id/item_owner_id
    user_id/post_author_id item_id/related_product_id from_user/to_account
    page_id/link_id employee_id/manager_id u/v i/j"""


def test_names_that_suggest_two_kinds():
    pairs = (TWO + " " + ONE).split()
    assert [x for x in pairs if bipartite_evidence(x.split("/"), [], Tally())] == TWO.split()


def test_bipartite_is_suggested_only_where_ids_overlap_and_the_flag_is_unset():
    edges = EDGES.set_axis(["user_id", "item_id"], axis=1)
    ends = {"source": "user_id", "target": "item_id"}
    assert "2 ids in common, such as 2," in Read(edges, **ends).warnings
    assert not Read(edges, **ends, bipartite=False).warnings
    assert not Read(edges.assign(item_id=[7, 8, 9]), **ends).warnings


@pytest.mark.parametrize(
    ("sources", "targets", "warning"),
    [
        ("uuu", "iii", "'src_type' has 'u' where 'dst_type' has 'i'"),
        ("uuu", "uii", "the id 3 is both 'u' and 'i'"),
        ("uui", "uii", ""),
        ("uuu", "uuu", ""),
    ],
)
def test_columns_of_types(sources, targets, warning):
    warnings = Read(EDGES.assign(src_type=list(sources), dst_type=list(targets))).warnings
    assert warning in warnings if warning else not warnings


def test_columns_of_node_labels_are_not_types():
    edges = pd.DataFrame({"source": range(200), "target": range(100, 300)})
    assert not Read(edges.join(edges.astype(str).add_suffix("_label"))).warnings
