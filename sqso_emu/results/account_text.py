"""The figures of results/account.py in words, for one summary or for the means of several."""

from collections.abc import Callable, Mapping
from typing import Any

from sqso_emu.results.text import counted, dollars, figure, percent

Figures = Mapping[str, Any]
_KWH = ((1e9, "TWh"), (1e6, "GWh"), (1e3, "MWh"), (1, "kWh"))
_LARGE = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"), (1, ""))


def kwh(value: float, like: float | None = None) -> str:
    """In the unit that suits `like`, if that is given."""
    size, unit = next((s, u) for s, u in _KWH if abs(like or value) >= s or s == 1)
    return f"{figure(value / size, 3)} {unit}"


def kg(value: float) -> str:
    return f"{figure(value, 3)} kg"


UNITS: dict[str, Callable[[float], str]] = {"co2_kg": kg, "usd": dollars}


def between(low: float, high: float, show: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys((show(low), show(high))))


def _rounded(count: float) -> str:
    count = float(f"{count:.2g}")
    size, word = next((s, w) for s, w in _LARGE if count >= s or s == 1)
    return f"{count / size:,g}{word}"


def _satellites(count: float) -> str:
    return f"{_rounded(count)} satellite{'s' * (_rounded(count) != '1')}"


def sources(s: Figures) -> dict[str, str]:
    """Those that had power to give, each with a label if it is made up."""
    labels = {
        "renewable": " (synthetic)" * s["synthetic_plant"],
        "curtailed": " (price proxy)" * s["curtailment_proxy"],
    }
    return {source: label for source, label in labels.items() if s[f"{source}_available_kwh"]}


def absorbed(s: Figures, source: str, what: str = "available") -> str:
    of = f"of {kwh(s[f'{source}_available_kwh'])} {what}{sources(s)[source]}"
    if f"{source}_work_kwh" not in s:  # An earlier release did not tell them apart.
        return f"{kwh(s[f'{source}_kwh'])} for work and idling together, {of}"
    work, idle = (kwh(s[f"{source}_{use}_kwh"]) for use in ("work", "idle"))
    return f"{work} for work and {idle} for idling, {of}"


def avoided(s: Figures) -> str:
    usd = s["avoided_usd"]
    cost = f"{dollars(abs(usd))} {'less' if usd < 0 else 'more'}" if usd else "the same"
    return (
        f"on grid power the same work would have emitted {kg(s['avoided_co2_kg'])} more CO2, "
        f"and cost {cost}" + " at synthetic prices" * s["synthetic_prices"]
    )


def filling(s: Figures) -> list[str]:
    """How large a fleet would use all the green power, and what would stop it first."""
    spare, work = s["green_spare_kwh"], s["renewable_work_kwh"] + s["curtailed_work_kwh"]
    if not spare:
        return ["idling took all the green power, so none was left for work"]
    said = [f"work used none of the {kwh(spare)} of green power that idling left"]
    if work:
        share = percent(work / spare)
        if spare > 1000 * work:
            share = f"1 part in {_rounded(spare / work)}"
        said = [
            f"work used {share} of the green power that idling left; at that rate, using all of "
            f"it would take about {_satellites(s['satellites'] * spare / work)}"
        ]
    limits = sorted((s[f"green_{name}_limit_kwh"], name) for name in ("link", "server"))
    limits = [(most, name) for most, name in limits if most < spare * (1 - 1e-9)]
    if not limits:
        return [*said, "neither the ground links' rates nor the servers would stop a larger fleet"]
    (most, name), *others = limits
    if work > most * (1 + 1e-9):  # A queue carried work into the green hours.
        return [*said, f"that is already more than the ground links bring meanwhile, {kwh(most)}"]
    stop = f"the {'ground ' * (name == 'link')}{name}s would stop a larger fleet first, at "
    stop += kwh(most)
    if work:
        stop += f" (the work of about {_satellites(s['satellites'] * most / work)})"
    stop += "".join(f"; the {name}s allow {kwh(most)}" for most, name in others)
    return [*said, stop]


def whole(s: Figures, unit: str) -> tuple[str, str]:
    """The total over the range of launch figures, and its parts."""
    show = UNITS[unit]
    total, launch = (
        between(s[f"{part}_low_{unit}"], s[f"{part}_high_{unit}"], show)
        for part in ("whole", "launch")
    )
    running = f"{kg(s['co2_kg'])} grid power"
    if unit == "usd":
        running = f"{dollars(s['total_usd'])} running costs"
    return total, (
        f"{launch} launch, {show(s[f'build_{unit}'])} making satellites, "
        f"{show(s[f'server_{unit}'])} making servers, {running}"
    )


def life(s: Figures) -> str:
    worn, weighed = s["battery_limited_satellites"], round(s["weighed_satellites"])
    said = f"satellites last {figure(s['satellite_life_years'], 2)} years"
    if worn:
        early = f"{max(1, round(worn)):,} of {weighed:,}"
        said += f" on average, as the batteries of {early} wear out early"
    else:
        said += ", their design life"
        if years := s["shortest_battery_years"]:
            said += f"; batteries would cut short only a design life above {figure(years, 2)} years"
    if missing := round(s["satellites"]) - weighed:
        said += f"; this leaves out {counted(missing, 'satellite')} with no mass_kg"
    return said


def account_lines(s: Figures) -> dict[str, str]:
    """For the closing summary."""
    more = f"\n{'':<12}"
    lines = {source.title(): absorbed(s, source) for source in sources(s)}
    if s.get("avoided_co2_kg") or s.get("avoided_usd"):
        lines["Avoided"] = avoided(s)
    if "green_spare_kwh" in s:
        lines["Filling"] = more.join(filling(s))
    lines["Grid"] = f"{figure(s['grid_kwh'])} kWh, {figure(s['co2_kg'])} kg of CO2"
    if s.get("mass_used_kg"):
        for name, unit in ("Whole CO2", "co2_kg"), ("Whole $", "usd"):
            lines[name] = f":{more}".join(whole(s, unit))
        lines["Whole $"] += more + life(s)
    return lines
