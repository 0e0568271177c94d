"""Publishing on an object store, which cannot rename a folder."""

import json

import pytest

from dask_dirembed import ClusterError, InputError
from dask_dirembed.results import publish
from dask_dirembed.results.stored_result import FORMAT, MANIFEST, own_manifest
from dask_dirembed.runtime.failures import expected_failures
from dask_dirembed.storage import fs
from tests.storage.conftest import asks

pytestmark = pytest.mark.system
OUT = "s3://bucket/out"
STRAY = "part-00000-dirembed0123abcd.parquet"


def write(overwrite=False):
    """Publish a result of one part, and return the names of its files."""
    with (
        expected_failures(),
        publish.locked_output(OUT, overwrite) as lock,
        publish.open_draft(lock, overwrite) as draft,
    ):
        name = draft.part_name(0)
        fs.write_bytes(f"{draft.folder}/{name}", b"rows")
        parts = [{"name": name, "bytes": 4}]
        draft.publish({"format": FORMAT, "format_version": 1, "parts": parts})
    return {MANIFEST, name}


@pytest.mark.parametrize(
    "manifest",
    [None, b"{", json.dumps({"format": FORMAT, "format_version": 1, "parts": [0]}).encode()],
)
def test_parts_outlive_their_manifest(store, manifest):
    write()
    store.files.rm_file(f"bucket/out/{MANIFEST}")
    if manifest:
        store.files.pipe(f"bucket/out/{MANIFEST}", manifest)
    before = store.names()
    with pytest.raises(InputError, match="damaged" if manifest else "missing"):
        write()
    assert store.names() == before


def test_a_part_of_another_result_goes_only_with_overwrite(store):
    first = write()
    store.files.pipe(f"bucket/out/{STRAY}", b"rows")
    with pytest.raises(InputError, match="already exists"):
        write()
    with pytest.raises(InputError, match=STRAY):
        publish.refuse_stray_parts(OUT)
    assert store.names("out") == {*first, STRAY}
    assert write(overwrite=True) == store.names("out")


def test_an_object_is_no_folder(store):
    store.files.pipe("bucket/out", b"mine")
    with pytest.raises(InputError, match="not a folder"):
        write(overwrite=True)


def test_an_old_part_that_stays_fails_the_job_and_goes_with_the_next(store):
    (old,) = write() - {MANIFEST}
    store.fail(asks("DELETE", old), 403, "AccessDenied")
    with pytest.raises(ClusterError, match=f"cannot remove {OUT}/{old}"):
        write(overwrite=True)
    store.faults.clear()
    with publish.locked_output(OUT, overwrite=False):
        new = own_manifest(OUT)["parts"][0]["name"]
    assert store.names() == {f"out/{MANIFEST}", f"out/{new}"}


def test_parts_of_a_first_run_that_got_no_further_are_known_as_its_own(store):
    store.fail(asks("PUT", MANIFEST), 400, "ExpiredToken")
    store.fail(asks("DELETE", "/out/"), 400, "ExpiredToken")
    with pytest.raises(ClusterError, match="ExpiredToken"):
        write()
    assert len(store.names("out")) == 1
    store.faults.clear()
    assert write() == store.names("out")


def test_a_role_that_may_not_delete_is_told_and_never_mixes_two_results(store, caplog):
    caplog.set_level("WARNING")  # which a running cluster has raised
    store.fail(asks("DELETE", ""), 403, "AccessDenied")
    first = write()
    assert "cannot remove s3://bucket/.out.draft" in caplog.text
    with pytest.raises(ClusterError, match="cannot remove"):
        write(overwrite=True)
    assert store.names("out") == first


@pytest.mark.parametrize(
    ("status", "code", "kind"),
    [(403, "AccessDenied", InputError), (400, "ExpiredToken", ClusterError)],
)
def test_only_a_permanent_refusal_is_an_input_error(store, status, code, kind):
    store.fail(lambda _: True, status, code)
    with pytest.raises(kind, match=code):
        write()


def test_a_run_that_loses_its_lock_while_it_copies_publishes_nothing(store):
    def take_over(request):
        if asks("PUT", "/out/part")(request):
            store.files.pipe("bucket/.out.lock", b'{"host": "other", "token": "other"}')

    first = write()
    store.fail(take_over, 0, "")
    with pytest.raises(ClusterError, match="lost its lock"):
        write(overwrite=True)
    assert {MANIFEST, own_manifest(OUT)["parts"][0]["name"]} == first
    assert store.names("out") >= first
