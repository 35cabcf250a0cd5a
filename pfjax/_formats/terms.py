"""The words with which messages name the parts of an event, for each kind of file."""

from typing import NamedTuple

ROW = "row {row}, counted from 0"


class Terms(NamedTuple):
    location: str  # where an event is: a format string with the fields `line` and `row`
    no_scale: str  # why an event has no scale of its own
    coupling: str  # where the generator's alpha_s stands
    malformed: str = ""  # why an event cannot be read, if the user wrote no Les Houches text


LES_HOUCHES = Terms(
    location="line {line}",
    no_scale="SCALUP is undefined",
    coupling="AQCDUP",
)
LHEH5 = Terms(
    location=ROW,
    no_scale="neither of the columns rscale and scale holds a positive number",
    coupling="the column aqcd",
    malformed="a particle's id, status, mother or colour is no whole number",
)


def of_table(is_text: bool, has_mu2: bool) -> Terms:
    """Return the terms for rows of six legs, in a text table or in arrays."""
    kind = "column" if is_text else "array"
    return Terms(
        location=f"line {{line}}, which is {ROW}" if is_text else ROW,
        no_scale=f"the {kind} mu2 holds no positive number"
        if has_mu2
        else f"there is no {kind} mu2",
        coupling=f"the {kind} generator_alpha_s",
    )
