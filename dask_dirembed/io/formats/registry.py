"""The known file formats: how each is recognised, and how it is opened, converted or refused."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ...errors import InputError
from ...options import Reading
from ..files import File
from .anndata_input import HDF5_MAGIC, convert_h5ad, convert_obs
from .archives import unpack_tar, unpack_zip
from .converted import Convert, PendingConversion, download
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
_EXPORT_FIXES = "Export its GPS fixes as CSV, Parquet or GPX."
_MAGIC_BYTES = 512  # enough to reach tar's signature, at offset 257


@dataclass(frozen=True)
class Format:
    """A file format, which is recognised by its `magic` bytes or by the `opening` of its text.

    A format is either read in place with `open`, or first converted by a task with `convert`. One
    with neither is refused, with the advice in `remedy`.
    """

    name: str
    endings: tuple[str, ...] = ()  # in lower case; used to select files from a folder
    magic: bytes | None = None  # a pattern for the file's first bytes, once decompressed
    opening: bytes | None = None  # a pattern for the start of its text, once decoded to UTF-8
    open: Callable[[File], Table] | None = None
    convert: Convert | None = None
    convert_nodes: Convert | None = None  # replaces `convert` when a table of nodes is wanted
    remedy: str = _EXPORT


# These two are recognised by their file endings too. Parquet's magic bytes are followed by a page
# header or, in a file with no rows, by the footer. Both start with 0x15.
PARQUET = Format("Parquet", (".parquet", ".parq", ".pq", ".pqt"), rb"PAR1\x15", open=open_parquet)
NPZ = Format("a SciPy matrix", (".npz",), convert=convert_npz)

# The first format that matches is used. A file that matches none is read as delimited text.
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
    Format(
        "a network of several layers",
        opening=COMMENTS + rb"\*(intra|inter|multilayer|multiplex|states)\s",
        remedy="List its edges below a header, such as layer,source,target,weight.",
    ),
    Format("JSON", opening=rb'\{\s*"|\[\s*[\[{]'),
    Format("XML or HTML", opening=rb"<\?xml|<!doctype|<html"),
    Format("DOT", opening=rb"(strict )?(di)?graph\b[^\n]*\{"),
    Format("a Git LFS pointer", opening=rb"version https://git-lfs", remedy="Run `git lfs pull`."),
    Format("binary", opening=rb"[^\0]*\0"),
)
TEXT_ENDINGS = (".csv", ".tsv", ".tab", ".txt", ".dat", ".edges", ".edgelist", ".el", ".mtx")


def format_of(file: File) -> Format | None:
    """Return the format that a file's ending or its magic bytes identify, if any."""
    for file_format in (PARQUET, NPZ):
        if file.path.lower().endswith(file_format.endings):
            return file_format
    with decompressed(file) as stream:
        magic = stream.read(_MAGIC_BYTES)
    return next((x for x in FORMATS if x.magic and re.match(x.magic, magic)), None)


def open_table(
    file: File, reading: Reading, is_header: IsHeader, edges: bool
) -> Table | PendingConversion | None:
    """Open a file as a table of edges or, if `edges` is false, as a table of nodes.

    Returns a `PendingConversion` if the file must first be converted, and None for empty text.
    """
    if not file.supports_range_reads():
        return PendingConversion(file, download)
    file_format = format_of(file)
    if file_format is None:
        head = read_head(file, reading)
        matching = (x for x in FORMATS if x.opening and re.match(x.opening, head.opening, re.I))
        if (file_format := next(matching, None)) is None:
            return open_text(file, head, reading, is_header, edges)
    if file_format.convert:
        for_nodes = file_format.convert_nodes or file_format.convert
        return PendingConversion(file, file_format.convert if edges else for_nodes)
    if file_format.open is None:
        remedy = file_format.remedy
        if reading.tracks and remedy == _EXPORT:
            remedy = _EXPORT_FIXES
        raise InputError(f"{file} is {file_format.name}, not a table. {remedy}")
    table = file_format.open(file)
    if edges and file_format is PARQUET:
        return matrix_in_parquet(file, table.schema, reading, is_header) or table
    return table
