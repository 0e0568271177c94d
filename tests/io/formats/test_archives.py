"""Damaged archives, odd members, and the limits on a file's unpacked size."""

import bz2
import gzip
import io
import stat
import tarfile
import zipfile

import numpy as np
import pytest
from scipy.sparse import csr_array, save_npz

from dask_dirembed import InputError
from dask_dirembed.io.formats import size_limits
from dask_dirembed.storage import fs
from tests.io.reading import Read, saved

CSV = b"src,dst,weight\n1,2,3\n"
OTHER = b"src,dst,weight\n2,3,4\n"


def tarred(*members, kind=tarfile.SYMTYPE):
    """Each member is a name with either its contents as bytes, or a link's target as text."""
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w") as archive:
        for name, content in members:
            member = tarfile.TarInfo(name)
            if isinstance(content, str):
                member.type, member.linkname, content = kind, content, b""
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return data.getvalue()


def zipped(*members):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in members:
            member = zipfile.ZipInfo(name)
            if isinstance(content, str):
                member.external_attr = stat.S_IFLNK << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


TWO = tarred(("a.csv", CSV), ("b.csv", OTHER))
REFUSED = {
    "checksum": (gzip.compress(TWO + bytes(1 << 16), 0).replace(b"1,2,3", b"1,2,7"), "CRC"),
    "header": (TWO.replace(b"b.csv", b"c.csv"), "damaged"),
    "bytes lost": (zipped(("a.csv", CSV)).replace(b"a.csv", b"a", 1), "damaged"),
    "joined": (tarred(("a.csv", CSV)) + tarred(("b.csv", OTHER)), "after its end"),
    "one place": (tarred(("a.csv", CSV), ("../a.csv", OTHER)), "the same place"),
    "file and folder": (zipped(("a.csv", CSV), ("a.csv/b.csv", OTHER)), "the same place"),
    "folder and file": (zipped(("a.csv/b.csv", CSV), ("a.csv", OTHER)), "the same place"),
    "long name": (zipped(("a" * 300 + ".csv", CSV)), "too long"),
    "only a link": (tarred(("a.csv", "elsewhere")), "link a.csv"),
}


@pytest.mark.parametrize(("data", "error"), REFUSED.values(), ids=REFUSED)
def test_refused(tmp_path, data, error):
    with pytest.raises(InputError, match=error):
        Read(saved(tmp_path, data, "a"))


@pytest.mark.parametrize("pack", [tarred, zipped, lambda *x: tarred(*x, kind=tarfile.LNKTYPE)])
def test_links_draw_a_warning(tmp_path, pack):
    read = Read(saved(tmp_path, pack(("a.csv", CSV), ("b.csv", "a.csv")), "a"))
    assert read.edges == {(1, 2): 3}
    assert "link b.csv" in read.warnings


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize("pack", [tarred, zipped])
def test_the_last_of_two_members_with_one_name_is_read(tmp_path, pack):
    read = Read(saved(tmp_path, pack(("a.csv", CSV), ("a.csv", OTHER)), "a"))
    assert read.edges == {(2, 3): 4}
    assert "a.csv more than once" in read.warnings


def test_a_partition_with_a_colon(tmp_path):
    path = saved(tmp_path, tarred(("at=a:b/0.csv", CSV), ("at=a:c/0.csv", OTHER)), "a")
    assert Read(path, where="at != 'a:c'").edges == {(1, 2): 3}


def test_members_that_differ_in_case_are_refused_only_if_the_disk_merges_them(
    tmp_path, monkeypatch
):
    members = ("k=A/e.csv", b"src,dst\n0,1\n"), ("k=a/e.csv", b"src,dst\n1,2\n")
    path = saved(tmp_path, zipped(*members), "e.zip")
    if not (tmp_path / "E.ZIP").exists():
        assert len(Read(path).edges) == 2
    for name in ("writing", "make_folder"):
        real = getattr(fs, name)
        monkeypatch.setattr(fs, name, lambda path, real=real: real(path.replace("k=A", "k=a")))
    with pytest.raises(InputError, match="differ only in case"):
        Read(path)


def test_archives_in_archives(tmp_path):
    data = CSV
    for _ in range(4):
        data = zipped(("a", data))
    assert Read(saved(tmp_path, data, "a")).edges == {(1, 2): 3}
    with pytest.raises(InputError, match="more than 4 deep"):
        Read(saved(tmp_path, zipped(("a", data)), "a"))


def blanks(size):
    return CSV + b"\n" * size


GROWING = {
    "text": lambda: bz2.compress(blanks(2 << 20)),
    "graph": lambda: bz2.compress(b"*Vertices 2\n*Arcs\n1 2" + b" " * (2 << 20)),
    "skipped tar member": lambda: bz2.compress(tarred(("a.csv", CSV), ("._a", bytes(2 << 20)))),
    "inner archives": lambda: zipped(
        *((f"{k}.zip", zipped(("a.csv", blanks(1 << 19)))) for k in range(4))
    ),
    "inner text": lambda: zipped(
        *((f"{k}.csv.gz", gzip.compress(blanks(1 << 19))) for k in range(4))
    ),
}


@pytest.mark.parametrize("make", GROWING.values(), ids=GROWING)
def test_growth_is_bounded_through_all_layers(tmp_path, monkeypatch, make):
    monkeypatch.setattr(size_limits, "_ALWAYS_ALLOWED_BYTES", 1 << 20)
    with pytest.raises(InputError, match="500 times its size"):
        Read(saved(tmp_path, make(), "a"))


def test_growth_of_a_scipy_matrix(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "_ALWAYS_ALLOWED_BYTES", 1 << 20)
    zeros = np.zeros(1 << 19, np.int32)
    save_npz(tmp_path / "a.npz", csr_array((zeros, zeros, [0, len(zeros)]), (1, 1)))
    with pytest.raises(InputError, match="500 times its size"):
        Read(tmp_path / "a.npz")
