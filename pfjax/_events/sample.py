"""Read from the header of an event file how the sample was generated."""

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
    partons: int  # the number of final partons, minus two if leptons collide


class Provenance(NamedTuple):
    """How a sample was generated, as far as its header says."""

    beyond_leading_order: str  # the name of the method, or "" for leading order
    merging: str  # the name of the method, or "" for a sample that is not merged
    is_powheg: bool
    processes: tuple[Process, ...]
    is_polarised: bool | None  # None if the header does not say


def _count_partons(names: list[str]) -> int:
    return sum(not _NO_PARTON.fullmatch(name) for name in names)


def _process(line: str) -> Process:
    """Parse a line such as `p p > w+ j j QCD=2, w+ > e+ ve`."""
    line = line.replace("&gt;", ">").replace("&lt;", "<")
    # Remove the loop options, coupling orders, process number, polarisations, brackets and flags.
    bare = re.sub(r"\[.*?\]|\w+(\^2)?\s*[<>]?==?\s*\d+|@\s*\d+|\{.*?\}|[()]|--\S+", " ", line)
    # Commas separate the hard process from its decays. Each such step has the form
    # "incoming > required s-channels > outgoing", and lists excluded particles after / or $.
    steps = []
    for step in bare.split(","):
        without_exclusions = re.split(r"[/$]", step)[0]
        steps.append([side.split() for side in without_exclusions.split(">")])
    hard, *decays = steps
    names = [name.lower() for sides in steps for side in sides for name in side]
    from_leptons = not _count_partons(hard[0])
    count = sum(_count_partons(sides[-1]) for sides in steps) - 2 * from_leptons
    orders = {
        kind.upper(): int(power) / (2 if squared else 1)
        for kind, squared, power in _ORDER.findall(line)
    }
    bosons = sum(name.lower() in ("w+", "w-", "z") for name in hard[-1])
    decays_to_partons = any(_count_partons(sides[-1]) for sides in decays)
    return Process(
        has_loops=bool(re.search(r"\[(?!\s*(loonly|tree))[^\]]*Q[CE]D", line, re.I)),
        is_electroweak=count == 2 and (orders.get("QCD", 2) < 2 or orders.get("QED", 2) > 3),
        has_higgs=any(re.fullmatch(r"h[\d+-]?", name) for name in names),
        has_hadronic_boson=decays_to_partons and (bosons > 1 or not from_leptons),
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
    """Return what the run cards in the header say about the sample."""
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
    polarisations = [
        _setting(cards, name)
        for name in ("polbeam1", "polbeam2", "BEAM_POL_1", "BEAM_POL_2", "BEAM_POLARIZATIONS")
    ]
    is_polarised = (
        any(polarisations)
        or any(process.is_polarised for process in processes)
        or bool(re.search(r"\bbeams_pol_density\s*=\s*@\(\s*[-+\d]", cards))
    )
    return Provenance(
        next((name for name, applies in at_nlo.items() if applies), ""),
        next((name for name, applies in merged.items() if applies), ""),
        is_powheg,
        processes,
        is_polarised or (False if 0 in polarisations else None),
    )
