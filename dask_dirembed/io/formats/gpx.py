"""Convert the track points of a GPX file into a table of GPS fixes (timed positions)."""

import pyarrow as pa

from ...errors import InputError
from ...options import Reading
from ..files import File
from .converted import Converted
from .parquet import spool
from .xml_events import elements_of

_COLUMNS = ["id", "time", "lon", "lat", "ele"]


def convert_gpx(file: File, reading: Reading, folder: str) -> Converted:
    if not reading.tracks:
        raise InputError(f"{file} is GPX, which holds GPS fixes. Add --tracks id,time,lon,lat.")
    # Each segment is one track, whose id must be unique across files. Neither a track's name, such
    # as Morning Run, nor the file's name need be unique, so the id includes the place and time of
    # the first fix.
    name = "/".join(file.name.split("/")[-2:])
    segment = 1
    track = ""
    rows = []
    for element, _ in elements_of(file, reading):
        if element.tag == "trkpt":
            time, elevation = (element.findtext(x, "").strip() or None for x in ("time", "ele"))
            lon, lat = element.get("lon"), element.get("lat")
            track = track or f"{name} {segment} from {lon},{lat} at {time}"
            rows.append((track, time, lon, lat, elevation))
            element.clear()
        elif element.tag == "trkseg":
            segment += 1
            track = ""
    if not rows:
        raise InputError(f"The GPX file {file} has no track points. Leave it out.")
    spool(
        pa.table([pa.array(x, pa.string()) for x in zip(*rows, strict=True)], _COLUMNS),
        f"{folder}/fixes",
    )
    return Converted("GPX", [File.at(f"{folder}/fixes", str(file))])
