"""A run's records as plain values. Keys are spelled out, so no rename can change the format."""

from __future__ import annotations

from collections import Counter
from typing import Any

from mosslike.sampling.adaptation import Adaptation
from mosslike.sampling.chain import Ascent, Chain
from mosslike.sampling.draws import Draws
from mosslike.sampling.moss import Moss
from mosslike.sampling.moves.jump import Jump, Record
from mosslike.sampling.settings import Settings
from mosslike.sampling.target import Exclusions
from mosslike.sampling.tempering import Ladder
from mosslike.searching.state import CriterionRun, Weighted
from mosslike.structure.terms import Generators


def pack_settings(settings: Settings) -> dict[str, Any]:
    """The settings under their stored names."""
    return {
        "criteria": settings.criteria,
        "space": settings.space,
        "method": settings.method,
        "seed": settings.seed,
        "chains": settings.chains,
        "steps": settings.steps,
        "warmup": settings.warmup,
        "mcse": settings.mcse,
        "r_hat": settings.r_hat,
        "max_time": settings.max_time,
        "top": settings.top,
        "require": settings.require,
        "forbid": settings.forbid,
        "max_order": settings.max_order,
        "max_clique": settings.max_clique,
        "start": settings.start,
        "edge_prior": settings.edge_prior,
        "term_prior": settings.term_prior,
        "size_prior": settings.size_prior,
        "alpha": settings.alpha,
        "first_format": settings.first_format,
    }


def unpack_settings(entry: dict[str, Any]) -> Settings:
    """The inverse of :func:`pack_settings`."""
    given: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in entry.items()}
    return Settings(
        criteria=given["criteria"],
        space=given["space"],
        method=given["method"],
        seed=given["seed"],
        chains=given["chains"],
        steps=given["steps"],
        warmup=given["warmup"],
        mcse=given["mcse"],
        r_hat=given["r_hat"],
        max_time=given["max_time"],
        top=given["top"],
        require=given["require"],
        forbid=given["forbid"],
        max_order=given["max_order"],
        max_clique=given["max_clique"],
        start=given["start"],
        edge_prior=given["edge_prior"],
        term_prior=given["term_prior"],
        size_prior=given["size_prior"],
        alpha=given["alpha"],
        first_format=given["first_format"],
    )


def pack_track(track: CriterionRun, arrays: dict[str, Any]) -> dict[str, Any]:
    """One criterion's search. Its large arrays are added to ``arrays``."""
    name = track.criterion
    for part, values in zip(("numbers", "lengths", "values"), track.draws.arrays(), strict=True):
        arrays[f"{name}.{part}"] = values
    return {
        "criterion": name,
        "method": track.method,
        "draws": {"generators": list(track.draws.generators), "thin": track.draws.thin},
        "chains": [_pack_chain(chain, arrays) for chain in track.chains],
        "searches": list(map(_pack_moss, track.searches)),
        "warmup": track.warmup,
        "proposals": track.proposals,
        "restarts": track.restarts,
        "scanned": track.scanned,
        "exclusions": {
            "causes": track.exclusions.causes,
            "ceiling": track.exclusions.ceiling,
            "scored": track.exclusions.scored,
        },
        "leaders": track.leaders,
        "polished": track.polished,
        "listed": track.listed,
        "stop": track.stop,
    }


def unpack_track(entry: dict[str, Any], arrays: dict[str, Any]) -> CriterionRun:
    """The inverse of :func:`pack_track`."""
    name, excluded = entry["criterion"], entry["exclusions"]
    parts = (arrays[f"{name}.{part}"] for part in ("numbers", "lengths", "values"))
    return CriterionRun(
        criterion=name,
        method=entry["method"],
        draws=Draws.from_arrays(entry["draws"]["generators"], entry["draws"]["thin"], *parts),
        chains=[_unpack_chain(fields, arrays) for fields in entry["chains"]],
        searches=list(map(_unpack_moss, entry["searches"])),
        warmup=entry["warmup"],
        proposals=entry["proposals"],
        restarts=entry["restarts"],
        scanned=entry["scanned"],
        exclusions=Exclusions(Counter(excluded["causes"]), excluded["ceiling"], excluded["scored"]),
        leaders=_weighted(entry["leaders"]),
        polished=_weighted(entry["polished"]),
        listed=_weighted(entry["listed"]),
        stop=entry["stop"],
    )


def _pack_chain(chain: Chain, arrays: dict[str, Any]) -> dict[str, Any]:
    tuning, ascent, partner = chain.adaptation, chain.ascent, chain.partner
    arrays[f"{chain.criterion}.gains.{chain.index}"] = ascent.gains
    arrays[f"{chain.criterion}.record.{chain.index}"] = tuning.record
    return {
        "criterion": chain.criterion,
        "index": chain.index,
        "segments": chain.segments,
        "model": chain.model,
        "value": chain.value,
        "tuning": {
            "reference": tuning.reference,
            "attempts": tuning.attempts,
            "promising": tuning.promising,
            "held": list(tuning.held.items()),
            "topmost": list(tuning.topmost.items()),
            "offsets": list(tuning.offsets.items()),
        },
        "recent": chain.recent,
        "replicas": chain.replicas,
        "ladder": _pack_ladder(chain.ladder),
        "partner": partner and [partner.model, partner.replicas, _pack_ladder(partner.ladder)],
        "ascent": {
            "decomposable": ascent.decomposable,
            "cycle": ascent.cycle,
            "done": ascent.done,
            "heat": ascent.heat,
            "effort": ascent.effort,
            "progress_at": ascent.progress_at,
            "floor": ascent.floor,
            "best": ascent.best,
            "best_value": ascent.best_value,
            "record_value": ascent.record_value,
            "rivals": ascent.rivals,
            "modes": ascent.modes,
        },
        "jumps": list(chain.jumps.items()),
        "trials": list(chain.trials.items()),
        "focus": list(chain.focus.items()),
        "reviewed": chain.reviewed,
        "moves": chain.moves,
        "local_share": chain.local_share,
    }


def _pack_ladder(ladder: Ladder) -> dict[str, Any]:
    return {
        "gaps": ladder.gaps,
        "headings": ladder.headings,
        "round_trips": ladder.round_trips,
        "rounds": ladder.rounds,
    }


def _unpack_ladder(entry: dict[str, Any]) -> Ladder:
    return Ladder(entry["gaps"], entry["headings"], entry["round_trips"], entry["rounds"])


def _unpack_partner(entry: dict[str, Any]) -> Chain | None:
    if entry["partner"] is None:
        return None
    model, replicas, ladder = entry["partner"]
    return Chain(
        criterion=entry["criterion"],
        index=entry["index"],
        model=tuple(model),
        replicas=_models(replicas),
        ladder=_unpack_ladder(ladder),
    )


def _unpack_chain(entry: dict[str, Any], arrays: dict[str, Any]) -> Chain:
    learnt, ascent = entry["tuning"], entry["ascent"]
    return Chain(
        criterion=entry["criterion"],
        index=entry["index"],
        segments=entry["segments"],
        model=tuple(entry["model"]),
        value=entry["value"],
        adaptation=Adaptation(
            reference=_models(learnt["reference"]),
            attempts=learnt["attempts"],
            promising=tuple(learnt["promising"]),
            held=Counter(dict(learnt["held"])),
            topmost=Counter(dict(learnt["topmost"])),
            offsets=dict(learnt["offsets"]),
            record=arrays[f"{entry['criterion']}.record.{entry['index']}"],
        ),
        recent=_models(entry["recent"]),
        replicas=_models(entry["replicas"]),
        ladder=_unpack_ladder(entry["ladder"]),
        partner=_unpack_partner(entry),
        ascent=Ascent(
            decomposable=ascent["decomposable"],
            cycle=ascent["cycle"],
            done=ascent["done"],
            heat=ascent["heat"],
            effort=ascent["effort"],
            progress_at=ascent["progress_at"],
            floor=ascent["floor"],
            best=tuple(ascent["best"]),
            best_value=ascent["best_value"],
            record_value=ascent["record_value"],
            rivals=_models(ascent["rivals"]),
            modes=tuple(_weighted(ascent["modes"])),
            gains=arrays[f"{entry['criterion']}.gains.{entry['index']}"],
        ),
        jumps=_record(entry["jumps"]),
        trials=_record(entry["trials"]),
        focus=dict(entry["focus"]),
        reviewed=entry["reviewed"],
        moves=entry["moves"],
        local_share=entry["local_share"],
    )


def _pack_moss(search: Moss) -> dict[str, Any]:
    return {
        "criterion": search.criterion,
        "index": search.index,
        "listed": list(search.listed.items()),
        "explored": sorted(search.explored),
        "expansions": search.expansions,
        "reference": search.reference,
    }


def _unpack_moss(entry: dict[str, Any]) -> Moss:
    return Moss(
        criterion=entry["criterion"],
        index=entry["index"],
        listed=dict(_weighted(entry["listed"])),
        explored=set(map(tuple, entry["explored"])),
        expansions=entry["expansions"],
        reference=_weighted([entry["reference"]])[0],
    )


def _record(entries: list[Any]) -> Record:
    return {Jump(*_models(parts)): tuple(counts) for parts, counts in entries}


def _weighted(entries: list[Any]) -> Weighted:
    return [(tuple(model), value) for model, value in entries]


def _models(entries: list[Any]) -> tuple[Generators, ...]:
    return tuple(map(tuple, entries))
