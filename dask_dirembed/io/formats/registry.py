"""The table of file formats: how each is recognised, and how it is opened or why it is not."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ...errors import InputError
from ...options import Reading
from ..files import File
from .anndata_input import HDF5_MAGIC, convert_h5ad, convert_obs
from .archives import unpack_tar, unpack_zip
from .converted import Convert, Pending, download
from .gpx import convert_gpx
from .graphs.attribute_lists import convert_attribute_list
from .graphs.gml import convert_gml
from .graphs.graphml_gexf import convert_gexf, convert_graphml
from .graphs.pajek import convert_pajek
from .matrices.matrix_tables import matrix_in_parquet
from .matrices.sparse import convert_npz
from .opened_table import Table
from .parquet import open_parquet
from .text.open_text import COMMENTS, open_text, read_head
from .text.sample import IsHeader
from .text.stream import decompressed
from .workbooks import convert_workbook

_EXPORT = "Export its edges as CSV or Parquet. In Python, `embed` also takes a NetworkX graph."
_EXPORT_FIXES = "Export its fixes as CSV, Parquet or GPX."
_MAGIC_BYTES = 512


@dataclass(frozen=True)
class Format:
    """A file is of this format if it has its magic bytes or its opening."""

    name: str
    endings: tuple[str, ...] = ()  # in lower case; a folder's files are taken by these
    magic: bytes | None = None  # a pattern for the file's first bytes, once decompressed
    opening: bytes | None = None  # a pattern for its text, once decoded too
    open: Callable[[File], Table] | None = None
    convert: Convert | None = None
    convert_nodes: Convert | None = None  # where one file may hold both edges and nodes
    remedy: str = _EXPORT  # for a format that is recognised only to be refused


# These two are also known by their endings alone.
# After Parquet's mark comes a page header, or the footer of a file with no rows.
PARQUET = Format("Parquet", (".parquet", ".parq", ".pq", ".pqt"), rb"PAR1\x15", open=open_parquet)
NPZ = Format("a SciPy matrix", (".npz",), convert=convert_npz)

# The first that matches counts. A file that matches none is read as delimited text.
FORMATS = (
    PARQUET,
    NPZ,
    Format(
        "a workbook",
        (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
        rb"\xd0\xcf\x11\xe0",
        convert=convert_workbook,
        convert_nodes=partial(convert_workbook, edges=False),
    ),
    Format(
        "a zip archive",
        (".zip",),
        rb"PK\x03\x04",
        convert=unpack_zip,
        convert_nodes=partial(unpack_zip, edges=False),
    ),
    Format(
        "a tar archive", (".tar", ".tgz"), rb"(?s).{257}ustar[\0 ][0 ][0\0]", convert=unpack_tar
    ),
    Format("AnnData", magic=HDF5_MAGIC, convert=convert_h5ad, convert_nodes=convert_obs),
    Format("GraphML", (".graphml",), opening=rb"(?s)(<[?!].*)?<graphml", convert=convert_graphml),
    Format("GEXF", (".gexf",), opening=rb"(?s)(<[?!].*)?<gexf", convert=convert_gexf),
    Format("GPX", (".gpx",), opening=rb"(?s)(<[?!].*)?<gpx[\s>]", convert=convert_gpx),
    Format(
        "Pajek",
        (".net", ".paj"),
        opening=COMMENTS + rb"\*(vertices|network)",
        convert=convert_pajek,
    ),
    Format(
        "GML",
        (".gml",),
        opening=COMMENTS + rb'(creator "|((version|comment) ("[^"]*+"|[\d.]++)\s++)*+graph\s*\[)',
        convert=convert_gml,
    ),
    Format(
        "a NetworkX edge list",
        opening=rb"(?>%b(?>([^\n{]++\{\}\s++)*))[^\n{\"]++\{'[^\n]*'weight': |[^\"]*\{'weight': "
        % COMMENTS,
        convert=convert_attribute_list,
    ),
    Format("JSON", opening=rb'\{\s*"|\[\s*[\[{]'),
    Format("XML or HTML", opening=rb"<\?xml|<!doctype|<html"),
    Format("DOT", opening=rb"(strict )?(di)?graph\b[^\n]*\{"),
    Format("a Git LFS pointer", opening=rb"version https://git-lfs", remedy="Run `git lfs pull`."),
    Format("binary", opening=rb"[^\0]*\0"),
)
TEXT_ENDINGS = (".csv", ".tsv", ".tab", ".txt", ".dat", ".edges", ".edgelist", ".el", ".mtx")


def format_of(file: File) -> Format | None:
    """Return the format that a file's name or its first bytes show."""
    for known in (PARQUET, NPZ):
        if file.path.lower().endswith(known.endings):
            return known
    with decompressed(file) as stream:
        magic = stream.read(_MAGIC_BYTES)
    return next((x for x in FORMATS if x.magic and re.match(x.magic, magic)), None)


def open_table(
    file: File, reading: Reading, is_header: IsHeader, edges: bool
) -> Table | Pending | None:
    """Open a file of `edges`, or else of nodes. Returns None for text with nothing in it."""
    if not file.is_read_in_parts():
        return Pending(file, download)
    known = format_of(file)
    if known is None:
        head = read_head(file, reading)
        matching = (x for x in FORMATS if x.opening and re.match(x.opening, head.opening, re.I))
        if (known := next(matching, None)) is None:
            return open_text(file, head, reading, is_header, edges)
    if known.convert:
        return Pending(file, known.convert if edges else known.convert_nodes or known.convert)
    if known.open is None:
        remedy = _EXPORT_FIXES if reading.tracks and known.remedy == _EXPORT else known.remedy
        raise InputError(f"{file} is {known.name}, not a table. {remedy}")
    table = known.open(file)
    if edges and known is PARQUET:
        return matrix_in_parquet(file, table.schema, reading, is_header) or table
    return table
