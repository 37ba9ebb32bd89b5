"""Generated NEM12 and Green Button files."""

import numpy as np


def nem12_day(date, values, quality="A", updated="20240201000000"):
    return f"300,{date},{','.join(map(str, values))},{quality},,,{updated},"


def nem12_channel(suffix="E1", unit="kWh", minutes=30, nmi="6000000001"):
    return f"200,{nmi},E1B1Q1,1,{suffix},N1,METER1,{unit},{minutes},"


def nem12(*records):
    return ["100,NEM12,202402010000,MDP,RETAILER", *records, "900"]


def amounts(count, seed=0):
    return np.random.default_rng(seed).integers(100, 999, count)


def entry(kind, body, own=None, related=()):
    links = [("self", own), ("up", own.rpartition("/")[0])] if own else []
    links = "".join(f'<link rel="{rel}" href="{to}"/>' for rel, to in [*links, *(("related", to) for to in related)])
    return f'<entry>{links}<content><{kind} xmlns="http://naesb.org/espi">{body}</{kind}></content></entry>'


def fields(**named):
    return "".join(f"<{name}>{value}</{name}>" for name, value in named.items())


def block(start, values, seconds=3600, qualities=None, own=None):
    readings = [
        fields(
            IntervalReading=(fields(ReadingQuality=fields(quality=qualities[n])) if n in (qualities or ()) else "")
            + fields(timePeriod=fields(duration=seconds, start=start + n * seconds), value=value)
        )
        for n, value in enumerate(values)
    ]
    return entry("IntervalBlock", "\n".join(readings), own)


def channel(point, number, start, values, seconds=3600, qualities=None, **reading_type):
    """The entries of one meter reading, tied by links."""
    meter, kind = f"/UsagePoint/{point}/MeterReading/{number}", f"/ReadingType/{point}{number}"
    return [
        entry("MeterReading", "", meter, [f"{meter}/IntervalBlock", kind]),
        entry("ReadingType", fields(**{"uom": 72} | reading_type), kind),
        block(start, values, seconds, qualities, f"{meter}/IntervalBlock/1"),
    ]


def usage_point(point):
    return entry("UsagePoint", "", f"/UsagePoint/{point}", [f"/UsagePoint/{point}/MeterReading"])


def feed(*entries, offset=-18000, summer=3600):
    rules = entry("LocalTimeParameters", fields(dstOffset=summer, tzOffset=offset))
    return "\n".join(
        ['<?xml version="1.0"?>', '<feed xmlns="http://www.w3.org/2005/Atom">', rules, *entries, "</feed>"]
    )
