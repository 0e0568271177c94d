"""GPX, whose track points become a table of fixes."""

import pyarrow as pa

from ...errors import InputError
from ...options import Reading
from ..files import File
from .converted import Converted
from .graphs.xml import elements
from .parquet import spool

_COLUMNS = ["id", "time", "lon", "lat", "ele"]


def convert_gpx(file: File, reading: Reading, folder: str) -> Converted:
    if not reading.tracks:
        raise InputError(f"{file} is GPX, which holds fixes. Add --tracks id,time,lon,lat.")
    # Each segment is a track. Names such as Morning Run would join those of different files.
    name = "/".join(file.name.split("/")[-2:])
    segment = 1
    rows = []
    for tag, element in elements(file):
        if tag == "trkpt":
            time, height = (
                element.findtext(f"{{*}}{x}", "").strip() or None for x in ("time", "ele")
            )
            rows.append((f"{name} {segment}", time, element.get("lon"), element.get("lat"), height))
            element.clear()
        segment += tag == "trkseg"
    if not rows:
        raise InputError(f"The GPX file {file} has no track points. Leave it out.")
    spool(
        pa.table([pa.array(x, pa.string()) for x in zip(*rows, strict=True)], _COLUMNS),
        f"{folder}/fixes",
    )
    return Converted("GPX", [File.at(f"{folder}/fixes", str(file))])
