"""The usual names of columns, and the units that headers state."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


DATE = _set("""
    date day datetime timestamp time ds dt ts period gasday gasdate flowdate settlementdate readdate readingdate
    readingtime readtime usagedate deliverydate deliveryday tradingdate tradedate operatingday operatingdate operday
    oprdt applicablefor calendardate businessdate localdate localtime datelocal datetimelocal timestamplocal validtime
    mtu intervalstart intervalend periodstart periodend start starttime startdate hourending datum tag gastag
    zeitstempel zeit fecha dia data jour dato paivamaara дата 日期 日付""")
TIME = _set("""
    time hour hr he hourending hourend hourbeginning hourstarting period settlementperiod sp tradingperiod interval
    halfhour hh starttime endtime timefrom timeto start end from to intervalstart intervalend deliveryhour oprhr
    periodid timeofday localtime uhrzeit zeit stunde von bis anfang ende heure heures hora periodo ora tijd uur""")
PERIOD = _set("settlementperiod tradingperiod hourending halfhour")
"""Names that mean part of a day even while each day has only one row."""
UNIT = _set("unit units uom unitofmeasure valueunits einheit")
SERIES = _set("""
    seriesid series seriesname uniqueid id meter meterid meterno meternumber metername meteringpoint mpan mprn nmi
    feeder feederid substation zone zoneid region regionid area site siteid account accountid customer customerid
    building buildingid node ba respondent ldz itemid zahler zahlpunkt""")
CHANNEL = _set("""
    channel channelid channelname register registerid registername readtype readingtype direction flowdirection suffix
    nmisuffix obis obiscode measurement consumptionsurplusgeneration tariff tarif tarief kanal richting""")
"""Names of a column that tells apart the series of one meter."""
STATION = _set("station stationid stationname weatherstation icao wmo")
LOAD = _set("""
    load demand consumption usage energy power value readvalue reading volume sendout flow quantity totalload
    totaldemand systemload actualload actualdemand dailyload dailydemand dailyusage dailyconsumption energyconsumption
    gasdemand gasconsumption last netzlast verbrauch wert consommation consumo demanda carga verbruik forbruk""")
LOAD_WORDS = LOAD - _set("value readvalue last")
READING_WORDS = _set("reading readings read reads")
"""Some call a register's state so, and others the amount of an interval."""
TEMPERATURE = _set("""
    temperature temp tavg tmean tmpf tmpc t2m tempf tempc meantemp meantemperature avgtemp averagetemperature tempavg
    tempmean airtemp airtemperature drybulb temperature2m temperature2mmean temperatur temperatura temperatuur tmk""")
TEMPERATURE_WORDS = TEMPERATURE | _set("tmin tmax")
LOWEST = _set("tmin mintemp tempmin mintemperature temperaturemin temperature2mmin")
HIGHEST = _set("tmax maxtemp tempmax maxtemperature temperaturemax temperature2mmax")
YEAR, MONTH, DAY = _set("year yr yyyy jahr"), _set("month mo mm monat"), _set("day dd dy dayofmonth tag")
SAVED_INDEX = _set("index indexlevel0 unnamed0 column1")
COUNTER = SAVED_INDEX | _set("id n t row rowid rownumber no nr obs observation position")
CALENDAR = YEAR | MONTH | DAY | TIME | _set("week weekday dayofweek dow dayofyear doy quarter season weekend")
METADATA_WORDS = _set("""
    price cost rrp holiday flag quality status revision version unit units comment comments note notes remark remarks
    humidity wind precipitation rain hdd cdd latitude longitude lat lon estimated type indicator""")
"""Words that mark a column as metadata: neither a series nor its name."""
VARIANT_WORDS = _set("""
    forecast forecasted predicted actual net gross min max mean avg average peak raw cleaned adjusted corrected
    inkl incl excl residual import export reactive""")
"""Words that mark columns as versions of one quantity, rather than as different series."""
START_WORDS = _set("start starting begin beginning from von anfang beginn debut")
END_WORDS = _set("end ending he to until bis ende fin hourending")

_POWER = _set("w kw mw gw kva mva")
_ENERGY = _set("wh kwh mwh gwh twh kvah mj gj tj therm therms dth mmbtu ccf btu ft3 mcf mmcf m3 mcm mscm")
_SPELLINGS = {
    unit.casefold(): unit for unit in _set("W kW MW GW kVA MVA Wh kWh MWh GWh TWh kVAh MJ GJ TJ Dth MMBtu Btu Mcf MMcf")
} | {"m3": "m³", "ft3": "ft³", "therms": "therm"}
_OTHER_QUANTITY = re.compile(
    r"(?i)(?<![a-z])([km]varh?|varh|voltage|power ?factor)(?![a-z])|[(\[](k?v|var|volts?|amps?|hz|pf)[)\]]"
)
"""A bare `kV` does not count, as in `Mill Road 33 kV`."""
_REGISTER = re.compile(
    r"register|[ck]umul|meterstand|zahlerstand|zaehlerstand|matarstall|odometer|totali[sz]er|^index$"
)
_TARIFF = re.compile(
    r"(?i)(?<![^\W_])(day|night|(off|on|mid)?[- _]?peak|shoulder|dag|nacht|tag|jour|nuit|[hn]t|h[pc]|t[1-4]|piek|dal"
    r"|normaal|(high|low|hoog|laag)( ?(tariff|tarief|rate))?|(tariff|tarief|rate) ?[1-4])(?![^\W_])"
)
_SERIAL = re.compile(r"serial|serie?n?n(umme)?r|zahlern(umme)?r|^(ean|ptid|esiid|mpan|mprn|nmi)(code)?$")
_DEGREES = _set("c f k degc degf deg degrees celsius fahrenheit kelvin")
_QUALIFIERS = _POWER | _ENERGY | _DEGREES | _set("utc gmt cet cest eet est")


@lru_cache(maxsize=1 << 15)
def words(name: str) -> tuple[str, ...]:
    """`meterID`, `Meter_ID` and `METER ID` all give ('meter', 'id')."""
    bare = "".join(char for char in unicodedata.normalize("NFKD", name) if not unicodedata.combining(char))
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", bare)
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def spelling(name: str) -> str:
    """A name without its case, accents and punctuation."""
    return "".join(words(name))


@lru_cache(maxsize=1 << 15)
def key(name: str) -> str:
    """The spelling without units and time zones, to look up in the sets above."""
    parts = words(re.sub(r"\(.*?\)|\[.*?\]", " ", unicodedata.normalize("NFKC", name)))
    return "".join(part for part in parts if part not in _QUALIFIERS)


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    return not vocabulary.isdisjoint(words(name))


def is_metadata(name: str) -> bool:
    """True for `price` or `quality flag`, and false for a place such as `Wind River` or `Unit 2`."""
    return not METADATA_WORDS.isdisjoint([key(name), *words(name)[-1:]])


def is_code(name: str) -> bool:
    return words(name)[-1:] in (("id",), ("code",), ("no",), ("number",))


def is_load(name: str) -> bool:
    return key(name) in LOAD or (not key(name) and load_unit(name) is not None)


def is_temperature(name: str) -> bool:
    return key(name) in TEMPERATURE or (not key(name) and len(name) > 1 and temperature_unit(name) is not None)


def names_temperature(name: str) -> bool:
    """Whether a series is called `temperature` or the like. Quick, as it is asked of every series."""
    return "temp" in name.casefold() and (key(name) in TEMPERATURE or "temperatu" in spelling(name))


def is_other_quantity(label: str) -> bool:
    """Whether a header or a unit says that the readings are temperature, voltage or reactive energy."""
    return load_unit(label) is None and (bool(_OTHER_QUANTITY.search(label) or temperature_unit(label)))


def is_identifier(name: str) -> bool:
    """True for `Meter Serial Number` or `Account No`, and false for `NO`, which is Norway."""
    return (is_code(name) and len(words(name)) > 1) or _SERIAL.search(key(name)) is not None


@lru_cache(maxsize=1 << 10)
def mentions_register(label: str) -> bool:
    return any(_REGISTER.search(word) for word in words(label))


def without_tariff(name: str) -> str:
    """`Import` for `Import Night`."""
    return " ".join(re.sub(r"\(\s*\)", "", _TARIFF.sub(" ", name)).split()).strip("_- ")


def is_usual(name: str) -> bool:
    return is_load(name) or is_temperature(name) or key(name) in DATE | TIME | SERIES | STATION


def load_unit(name: str) -> str | None:
    """The last unit in the name. A lone W counts only in brackets, as it may mean west."""
    units = [word for word in words(name) if word in _POWER | _ENERGY and (word != "w" or re.search(r"[(\[]W", name))]
    return units[-1] if units else None


def readings_kind(name: str) -> Literal["power", "energy"] | None:
    """kWh/h and m³/h are rates."""
    unit = load_unit(name)
    if unit is None or re.search(r"/\s*d(ay)?\b", name, re.IGNORECASE):
        return None
    return "power" if unit in _POWER or re.search(r"/\s*h(r|our)?\b", name, re.IGNORECASE) else "energy"


def daily_unit(label: str, *, summed: bool, as_power: bool) -> str | None:
    """The unit of a day's load: MWh for readings in MW that are summed as power, and MW for daily ones."""
    if (unit := load_unit(label)) is None:
        return None
    spelled, is_rate = _SPELLINGS.get(unit, unit), readings_kind(label) == "power"
    if not summed:
        return f"{spelled}/h" if is_rate and unit not in _POWER else spelled
    if is_rate != as_power or readings_kind(label) is None:
        return None
    return f"{spelled}h" if unit in _POWER else spelled


def temperature_unit(name: str) -> str | None:
    """A lone letter counts after a degree sign, in brackets or after a word for temperature: `zone F` is a place."""
    text = unicodedata.normalize("NFKC", name).casefold()
    found = (
        re.search(r"(?:°|\bdeg(?:rees?)?|_deg)[ _]?([cfk])(?![a-z])", text)
        or re.search(r"(c)elsius|(f)ahrenheit|(k)elvin", text)
        or re.search(r"[(\[][o ]?([cfk])[)\]]", text)
        or re.search(r"(?:temperature|temp|tmp|tavg|tmean|tmin|tmax|bulb)[ _]?([cfk])$", text)
    )
    return found[found.lastindex or 0].upper() if found else None


def place(name: str) -> str:
    """What is left of a series' or a station's name without its quantity and unit."""
    parts = words(re.sub(r"[(\[]\W?\w{1,4}[)\]]|°\s?\w", " ", name))
    return " ".join(part for part in parts if part not in LOAD_WORDS and part not in TEMPERATURE_WORDS)
