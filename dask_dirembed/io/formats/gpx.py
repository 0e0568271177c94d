"""GPX, whose track points become a table of fixes."""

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
        raise InputError(f"{file} is GPX, which holds fixes. Add --tracks id,time,lon,lat.")
    # Each segment is a track. Names such as Morning Run would join those of different files, and
    # so might the files' own, without the place where each track starts.
    name = "/".join(file.name.split("/")[-2:])
    segment = 1
    track = ""
    rows = []
    for element, _ in elements_of(file, reading):
        if element.tag == "trkpt":
            time, height = (element.findtext(x, "").strip() or None for x in ("time", "ele"))
            lon, lat = element.get("lon"), element.get("lat")
            track = track or f"{name} {segment} from {lon},{lat} at {time}"
            rows.append((track, time, lon, lat, height))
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
