"""GRIB and BUFR made from ecCodes' samples, and read back with ecCodes alone."""

import eccodes
import numpy as np

from varqc.io import open_background


def grib(sample, function, **keys):
    """One message at 2020-01-02T12, whose values are ``function(lat, lon)``."""
    message = eccodes.codes_grib_new_from_samples(sample)
    for key, value in ({"dataDate": 20200102, "dataTime": 1200, "shortName": "t"} | keys).items():
        eccodes.codes_set(message, key, value)
    if "Ni" in keys:
        eccodes.codes_set_values(message, np.zeros(keys["Ni"] * keys["Nj"]))
    lat, lon = (eccodes.codes_get_array(message, key) for key in ("latitudes", "longitudes"))
    eccodes.codes_set(message, "bitsPerValue", 24)
    eccodes.codes_set_values(message, function(lat, lon))
    return _bytes(message)


def synop(station, lat, lon, minute=0, **values):
    message = eccodes.codes_bufr_new_from_samples("BUFR4")
    eccodes.codes_set(message, "dataCategory", values.pop("dataCategory", 0))
    place, screen, wind = [301001, 301011, 301012, 301021, 7030], [7032, 12101], [11001, 11002]
    eccodes.codes_set_array(message, "unexpandedDescriptors", [*place, 10051, *screen, *wind])
    keys = {"blockNumber": 7, "stationNumber": station, "latitude": lat, "longitude": lon}
    keys |= {"year": 2020, "month": 1, "day": 2, "hour": 12, "minute": minute}
    keys["heightOfSensorAboveLocalGroundOrDeckOfMarinePlatform"] = values.pop("sensor", 2.0)
    for key, value in (keys | values).items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set(message, "pack", 1)
    return _bytes(message)


def bufr(category, descriptors, values, replications=None, subsets=1, compressed=False):
    """One message at 2020-01-02T12. A list gives each occurrence of a key, or each subset's."""
    message = eccodes.codes_bufr_new_from_samples("BUFR4")
    header = {"masterTablesVersionNumber": 38, "dataCategory": category}
    for key, value in (
        header | {"numberOfSubsets": subsets, "compressedData": int(compressed)}
    ).items():
        eccodes.codes_set(message, key, value)
    for kind, counts in (replications or {}).items():
        eccodes.codes_set_array(message, f"input{kind}DelayedDescriptorReplicationFactor", counts)
    eccodes.codes_set_array(message, "unexpandedDescriptors", descriptors)
    usual = {"year": 2020, "month": 1, "day": 2, "hour": 12, "latitude": 45.0, "longitude": 5.0}
    for key, value in (usual | values).items():
        if isinstance(value, list):
            eccodes.codes_set_array(message, key, value)
        else:
            eccodes.codes_set(message, key if "#" in key else f"#1#{key}", value)
    eccodes.codes_set(message, "pack", 1)
    return _bytes(message)


def messages(path, product=eccodes.CODES_PRODUCT_GRIB):
    with path.open("rb") as file:
        while (message := eccodes.codes_new_from_file(file, product)) is not None:
            yield message
            eccodes.codes_release(message)


def chosen(path, name, time=None, member=None):
    with open_background(path, name) as background:
        return background.field(name, time and np.datetime64(time), member)


def _bytes(message):
    content = eccodes.codes_get_message(message)
    eccodes.codes_release(message)
    return content
