"""Paragraphs for an energy planner: what green power did, and which policy costs less in all."""

from collections.abc import Sequence
from typing import Any

from sqso_emu.results import account_text as words
from sqso_emu.results.estimates import Estimate, estimate, paired
from sqso_emu.results.study import Group, is_number
from sqso_emu.results.text import counted, dollars, figure, percent

_MOST_PARAGRAPHS = 6
_NEAR_SHARE = 0.01  # Policies this close in completion did the same work.
_NOISE = 1e-9
NOTE = (
    "Hardware is charged by the share of its life that the run used, and servers whether busy or "
    "not. Lives take this run to repeat. Ranges span the scenario's launch figures; the factors "
    "for making satellites and servers are rough. Antennas and buildings are left out."
)


def means(group: Group) -> dict[str, Any]:
    return {
        key: group.estimate(key).mean if is_number(value) else value
        for key, value in group.runs[0].summary.items()
    }


def _weighed(group: Group) -> bool:
    return bool(group.estimate("mass_used_kg").mean)


def memo(groups: Sequence[Group]) -> list[str]:
    """One for each policy, set against the first. A sweep has none."""
    if groups[0].values:
        return []
    paragraphs = []
    for group in groups[:_MOST_PARAGRAPHS]:
        paragraphs += [" ".join(said)] if (said := _alone(group)) else []
        if group is not groups[0] and _weighed(group) and _weighed(groups[0]):
            paragraphs.append(" ".join(_against(group, groups[0])))
    if paragraphs and len(groups) > _MOST_PARAGRAPHS:
        paragraphs.append(f"Only the first {_MOST_PARAGRAPHS} policies have a paragraph.")
    return paragraphs


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _alone(group: Group) -> list[str]:
    s, said = means(group), []
    for source in words.sources(s):
        what = "from their own plants" if source == "renewable" else "of curtailed power"
        said.append(f"The data centres took {words.absorbed(s, source, what)}.")
    if s.get("avoided_co2_kg") or s.get("avoided_usd"):
        fixed = " (at a constant grid intensity)" * (not group.runs[0].scenario.ground.carbon)
        said.append(_sentence(words.avoided(s) + fixed))
    if s.get("green_spare_kwh") is not None:
        said += map(_sentence, words.filling(s))
    if _weighed(group):
        total, parts = words.whole(s, "co2_kg")
        said.append(
            f"With hardware, the run accounts for {total} of CO2e ({parts}) and "
            f"{words.whole(s, 'usd')[0]}."
        )
        said.append(_sentence(words.life(s)))
    hours = (s["intervals"] - group.runs[0].scenario.measured_intervals.start) / 3600
    hours *= group.runs[0].scenario.interval_s
    share = group.estimate("completion_share").mean
    did = "had no task" if share is None else f"completed {percent(share)} of their tasks"
    opening = (
        f"Under {group.label}, {counted(round(s['satellites']), 'satellite')} {did} in "
        f"{round(max(hours, 0), 3):,g} h"
        + f" (means of {len(group.runs)} seeds)"
        * (len(group.runs) > 1)
    )
    return [f"{opening}.", *said] if said else []


def _whole_at(group: Group, unit: str, per_kg: float) -> list[float | None]:
    """Each seed's whole account, were this the launch figure."""
    return [
        s[f"whole_low_{unit}"] - s[f"launch_low_{unit}"] + per_kg * s["mass_used_kg"]
        for s in group.figures
    ]


def _change(group: Group, reference: Group, unit: str, per_kg: float) -> Estimate:
    own, other = (_whole_at(one, unit, per_kg) for one in (group, reference))
    if group.seeds == reference.seeds:
        return paired(own, other)
    a, b = estimate(own), estimate(other)
    return Estimate((a.mean or 0) - (b.mean or 0), (a.ci95 or 0) + (b.ci95 or 0))


def _extra_mass_kg(group: Group, reference: Group) -> float:
    own, other = (one.estimate("mass_used_kg").mean or 0.0 for one in (group, reference))
    return own - other if abs(own - other) > _NOISE * other else 0.0


def break_even(group: Group, reference: Group, unit: str) -> float | None:
    """The launch figure, for each kg, at which the whole accounts are equal; if there is one."""
    if not (_weighed(group) and _weighed(reference) and (kg := _extra_mass_kg(group, reference))):
        return None
    per_kg = -(_change(group, reference, unit, 0).mean or 0) / kg
    return per_kg if per_kg > 0 else None


def _against(group: Group, reference: Group) -> list[str]:
    co2, usd = (_verdict(group, reference, unit) for unit in words.UNITS)
    said = [f"With hardware, {group.label} {co2}", f"It {usd}"]
    if group.runs[0].scenario.launch != reference.runs[0].scenario.launch:
        said.append(
            f"That is with {reference.label}'s launch figures for both; {group.label}'s own differ."
        )
    done = [one.estimate("completion_share").mean or 0 for one in (group, reference)]
    if abs(done[0] - done[1]) > _NEAR_SHARE:
        said.append(
            f"But {reference.label} completed {percent(done[1])} of the tasks, so the two did not "
            "do the same work."
        )
    if len(group.runs) == 1:
        said.append("With one seed, a small difference and its turning point may be chance.")
    return said


def _verdict(group: Group, reference: Group, unit: str) -> str:
    ends = getattr(reference.runs[0].scenario.launch, f"{unit}_per_kg")
    changes = [_change(group, reference, unit, per_kg) for per_kg in ends]
    size = reference.estimate(f"whole_high_{unit}").mean or 0
    low, high = (c.mean if c.mean and abs(c.mean) > _NOISE * size else 0.0 for c in changes)
    verb, show = "emits" if unit == "co2_kg" else "costs", words.UNITS[unit]

    def rate(per_kg: float) -> str:
        return f"{figure(per_kg, 3)} kg" if unit == "co2_kg" else dollars(per_kg)

    def by(change: float) -> str:
        return f"{show(abs(change))} {'less' if change < 0 else 'more'}"

    if not (low or high):
        return f"{verb} the same as {reference.label}."
    if low * high > 0:
        amount = words.between(min(abs(low), abs(high)), max(abs(low), abs(high)), show)
        said = f"{verb} {amount} {by(low).rpartition(' ')[2]} than {reference.label}"
    else:
        said = (
            f"{verb} {by(low)} than {reference.label} if launching a kilogram {verb} "
            f"{rate(ends[0])}, and {by(high)} at {rate(ends[1])}"
        )
    extra_kg = _extra_mass_kg(group, reference)
    if (turn := break_even(group, reference, unit)) is not None:
        said += (
            f"; the answer turns where launching a kilogram {verb} {rate(turn)}, and above that "
            f"{reference.label if extra_kg > 0 else group.label} {verb} less"
        )
    else:
        said += "; no launch figure would turn that"
        said += ", as both use up satellites equally fast" * (not extra_kg)
    if unclear := sum(ci95 is not None and abs(mean or 0) <= ci95 for mean, ci95 in changes):
        said += " (the seeds show no clear difference" + " at one end" * (unclear == 1) + ")"
    return f"{said}."
