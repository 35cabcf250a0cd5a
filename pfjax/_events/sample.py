"""What the head of an event file says of how its sample was made."""

import re
from functools import lru_cache
from typing import NamedTuple

from pfjax._formats import text

_PROCESS = re.compile(r"^[ \t]*(?:generate|add[ \t]+process)[ \t]+(\S[^\n#]*>[^\n#]*)", re.I | re.M)
_IN_A_COMMENT = re.compile(r"\bp\s?p\s*>[^\n#,]*\bQ[CE]D\s*[<=^][^\n#,]*")
_ORDER = re.compile(r"\b(QCD|QED)(\^2)?\s*(?:==|<=|=)\s*(\d{1,3})", re.I)
_NO_PARTON = re.compile(r"(e|mu|ta|l\w*|w)[-+]|v\w*~?|[zah]\d?", re.I)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d{1,3})?"


class Process(NamedTuple):
    """One of MadGraph's process lines."""

    has_loops: bool
    is_electroweak: bool  # it has enough partons, but no alpha_s^2
    has_higgs: bool
    has_hadronic_boson: bool  # beside another one
    is_polarised: bool
    partons: int  # that go out, less two if leptons come in


class Provenance(NamedTuple):
    beyond_leading_order: str  # the method's name, or nothing
    merging: str  # the same
    is_powheg: bool
    processes: tuple[Process, ...]
    is_polarised: bool | None  # None if the head does not say


def _process(line: str) -> Process:
    line = line.replace("&gt;", ">").replace("&lt;", "<")
    bare = re.sub(r"\[.*?\]|\w+(\^2)?\s*[<>]?==?\s*\d+|@\s*\d+|\{.*?\}|[()]|--\S+", " ", line)
    # A step is "incoming > required s-channels > outgoing", and then what it must not have.
    steps = [[side.split() for side in re.split(r"[/$]", s)[0].split(">")] for s in bare.split(",")]

    def partons(names: list[str]) -> int:
        return sum(not _NO_PARTON.fullmatch(name) for name in names)

    (incoming, *_), names = steps[0], [name.lower() for s in steps for side in s for name in side]
    from_leptons = not partons(incoming)
    count = sum(partons(step[-1]) for step in steps) - 2 * from_leptons
    orders = {
        kind.upper(): int(power) / (2 if squared else 1)
        for kind, squared, power in _ORDER.findall(line)
    }
    bosons = sum(name in ("w+", "w-", "z") for name in map(str.lower, steps[0][-1]))
    return Process(
        has_loops=bool(re.search(r"\[(?!\s*(loonly|tree))[^\]]*Q[CE]D", line, re.I)),
        is_electroweak=count == 2 and (orders.get("QCD", 2) < 2 or orders.get("QED", 2) > 3),
        has_higgs=any(re.fullmatch(r"h[\d+-]?", name) for name in names),
        has_hadronic_boson=any(partons(step[-1]) for step in steps[1:])
        and (bosons > 1 or not from_leptons),
        is_polarised="{" in line,
        partons=count,
    )


def _setting(cards: str, name: str) -> float | None:
    """Read MadGraph's `value = name`, or `name value`, `name = value` or `name: value`."""
    before = rf"^[ \t]*({_NUMBER})[ \t]*=[ \t]*{name}\b"
    after = rf"^[ \t]*{name}[ \t]*[ \t=:][ \t\[]*({_NUMBER})"
    match = re.search(f"{before}|{after}", cards, re.I | re.M)
    return float((match[1] or match[2]).lower().replace("d", "e")) if match else None


@lru_cache(maxsize=2)
def described_by(head: str) -> Provenance:
    is_powheg = "powheg" in head.lower()
    lines = (re.split(r"#|(?<!<)!", line)[0] for line in text.LINE_END.split(text.visible(head)))
    cards = re.sub(r"<!--|-->|<!\[CDATA\[|\]\]>|</?\w+>", "\n", "\n".join(filter(str.strip, lines)))
    processes = tuple(map(_process, _PROCESS.findall(cards) or _IN_A_COMMENT.findall(cards)))

    def is_on(*names: str) -> bool:
        return any((_setting(cards, name) or 0) > 0 for name in names)

    matching = _setting(cards, "ickkw")
    at_nlo = {
        "MiNNLO": is_on("minnlo"),
        "MiNLO": is_on("minlo"),
        "POWHEG": is_powheg and not (is_on("bornonly") and is_on("LOevents")),
        "FxFx": matching == 3,
        "UNLOPS": matching == 4,
        "MC@NLO": any(process.has_loops for process in processes)
        or bool(re.search(r"(?<!a)MC@NLO|MEPS@NLO|=\s*parton_shower\b", cards, re.I)),
        "NLO": bool(
            re.search(r"^\s*nlo_calculation\b|NLO_(QCD_)?Mode\W+[1-9F]", cards, re.I | re.M)
        ),
        "NLO, as npNLO says": bool(re.search(r"LHEH5 process \S+ has npNLO", cards)),
    }
    merged = {
        "FxFx": matching == 3,
        "UNLOPS": matching == 4,
        "MLM": matching == 1 or (matching is None and is_on("xqcut")),
        "CKKW": matching == 2 or is_on("ktdurham", "ptlund") or bool(re.search(r"\bCKKW\b", cards)),
    }
    degrees = [
        _setting(cards, name)
        for name in ("polbeam1", "polbeam2", "BEAM_POL_1", "BEAM_POL_2", "BEAM_POLARIZATIONS")
    ]
    is_polarised = (
        any(degrees)
        or any(process.is_polarised for process in processes)
        or bool(re.search(r"\bbeams_pol_density\s*=\s*@\(\s*[-+\d]", cards))
    )
    return Provenance(
        next((name for name, applies in at_nlo.items() if applies), ""),
        next((name for name, applies in merged.items() if applies), ""),
        is_powheg,
        processes,
        is_polarised or (False if 0 in degrees else None),
    )
