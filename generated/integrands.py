"""The integrands' dlog forms. Written by `python -m derivation`; do not edit.

Each function takes an array module, coefficients, operands and the operands' derivatives along
the path. It returns dlog W (over i, if W is a phase) and a margin: the part of W's terms that
survives cancellation, with the sign of W if W is even.
"""

from typing import Any


def either_11_11_11(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:
    """W = a = b = e, from the form with the smallest terms."""
    a0 = c[0] * x[0]
    a1 = c[1] * x[1]
    a = a0 + a1
    da = c[0] * dx[0]
    da = da + c[1] * dx[1]
    size_a = abs(a0) + abs(a1)
    b0 = c[2] * x[2]
    b1 = c[3] * x[3]
    b = b0 + b1
    db = c[2] * dx[2]
    db = db + c[3] * dx[3]
    size_b = abs(b0) + abs(b1)
    e0 = c[4] * x[4]
    e1 = c[5] * x[5]
    e = e0 + e1
    de = c[4] * dx[4]
    de = de + c[5] * dx[5]
    size_e = abs(e0) + abs(e1)
    keep = size_a < size_b
    a, da, size_a = xp.where(keep, a, b), xp.where(keep, da, db), xp.minimum(size_a, size_b)
    keep = size_a < size_e
    a, da, size_a = xp.where(keep, a, e), xp.where(keep, da, de), xp.minimum(size_a, size_e)
    return da / a, a / size_a


def either_222_222_222(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:
    """W = a = b = e, from the form with the smallest terms."""
    a0 = c[0] * x[0] * x[1]
    a1 = c[1] * x[2] * x[3]
    a2 = c[2] * x[4] * x[5]
    a = a0 + a1 + a2
    da = c[0] * (dx[0] * x[1] + x[0] * dx[1])
    da = da + c[1] * (dx[2] * x[3] + x[2] * dx[3])
    da = da + c[2] * (dx[4] * x[5] + x[4] * dx[5])
    size_a = abs(a0) + abs(a1) + abs(a2)
    b0 = c[3] * x[6] * x[7]
    b1 = c[4] * x[8] * x[9]
    b2 = c[5] * x[10] * x[11]
    b = b0 + b1 + b2
    db = c[3] * (dx[6] * x[7] + x[6] * dx[7])
    db = db + c[4] * (dx[8] * x[9] + x[8] * dx[9])
    db = db + c[5] * (dx[10] * x[11] + x[10] * dx[11])
    size_b = abs(b0) + abs(b1) + abs(b2)
    e0 = c[6] * x[12] * x[13]
    e1 = c[7] * x[14] * x[15]
    e2 = c[8] * x[16] * x[17]
    e = e0 + e1 + e2
    de = c[6] * (dx[12] * x[13] + x[12] * dx[13])
    de = de + c[7] * (dx[14] * x[15] + x[14] * dx[15])
    de = de + c[8] * (dx[16] * x[17] + x[16] * dx[17])
    size_e = abs(e0) + abs(e1) + abs(e2)
    keep = size_a < size_b
    a, da, size_a = xp.where(keep, a, b), xp.where(keep, da, db), xp.minimum(size_a, size_b)
    keep = size_a < size_e
    a, da, size_a = xp.where(keep, a, e), xp.where(keep, da, de), xp.minimum(size_a, size_e)
    return da / a, a / size_a


def either_22_22_22(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:
    """W = a = b = e, from the form with the smallest terms."""
    a0 = c[0] * x[0] * x[1]
    a1 = c[1] * x[2] * x[3]
    a = a0 + a1
    da = c[0] * (dx[0] * x[1] + x[0] * dx[1])
    da = da + c[1] * (dx[2] * x[3] + x[2] * dx[3])
    size_a = abs(a0) + abs(a1)
    b0 = c[2] * x[4] * x[5]
    b1 = c[3] * x[6] * x[7]
    b = b0 + b1
    db = c[2] * (dx[4] * x[5] + x[4] * dx[5])
    db = db + c[3] * (dx[6] * x[7] + x[6] * dx[7])
    size_b = abs(b0) + abs(b1)
    e0 = c[4] * x[8] * x[9]
    e1 = c[5] * x[10] * x[11]
    e = e0 + e1
    de = c[4] * (dx[8] * x[9] + x[8] * dx[9])
    de = de + c[5] * (dx[10] * x[11] + x[10] * dx[11])
    size_e = abs(e0) + abs(e1)
    keep = size_a < size_b
    a, da, size_a = xp.where(keep, a, b), xp.where(keep, da, db), xp.minimum(size_a, size_b)
    keep = size_a < size_e
    a, da, size_a = xp.where(keep, a, e), xp.where(keep, da, de), xp.minimum(size_a, size_e)
    return da / a, a / size_a


def even_1(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:
    """W = a."""
    a0 = c[0] * x[0]
    a = a0
    da = c[0] * dx[0]
    size_a = abs(a0)
    return da / a, a / size_a


def even_11(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:
    """W = a."""
    a0 = c[0] * x[0]
    a1 = c[1] * x[1]
    a = a0 + a1
    da = c[0] * dx[0]
    da = da + c[1] * dx[1]
    size_a = abs(a0) + abs(a1)
    return da / a, a / size_a


def even_2(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:
    """W = a."""
    a0 = c[0] * x[0] * x[1]
    a = a0
    da = c[0] * (dx[0] * x[1] + x[0] * dx[1])
    size_a = abs(a0)
    return da / a, a / size_a


def even_22(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:
    """W = a."""
    a0 = c[0] * x[0] * x[1]
    a1 = c[1] * x[2] * x[3]
    a = a0 + a1
    da = c[0] * (dx[0] * x[1] + x[0] * dx[1])
    da = da + c[1] * (dx[2] * x[3] + x[2] * dx[3])
    size_a = abs(a0) + abs(a1)
    return da / a, a / size_a


def even_222(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:
    """W = a."""
    a0 = c[0] * x[0] * x[1]
    a1 = c[1] * x[2] * x[3]
    a2 = c[2] * x[4] * x[5]
    a = a0 + a1 + a2
    da = c[0] * (dx[0] * x[1] + x[0] * dx[1])
    da = da + c[1] * (dx[2] * x[3] + x[2] * dx[3])
    da = da + c[2] * (dx[4] * x[5] + x[4] * dx[5])
    size_a = abs(a0) + abs(a1) + abs(a2)
    return da / a, a / size_a


def phase_1_1(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:
    """W = (a + i t)/(a - i t)."""
    a0 = c[0] * x[0]
    a = a0
    da = c[0] * dx[0]
    size_a = abs(a0)
    t0 = c[1] * x[1]
    t = t0
    dt = c[1] * dx[1]
    margin = (abs(a) + t) / (size_a + t)
    return 2 * (a * dt - t * da) / (a * a + t * t), margin


def phase_2222_2(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:
    """W = (a + i t)/(a - i t)."""
    a0 = c[0] * x[0] * x[1]
    a1 = c[1] * x[2] * x[3]
    a2 = c[2] * x[4] * x[5]
    a3 = c[3] * x[6] * x[7]
    a = a0 + a1 + a2 + a3
    da = c[0] * (dx[0] * x[1] + x[0] * dx[1])
    da = da + c[1] * (dx[2] * x[3] + x[2] * dx[3])
    da = da + c[2] * (dx[4] * x[5] + x[4] * dx[5])
    da = da + c[3] * (dx[6] * x[7] + x[6] * dx[7])
    size_a = abs(a0) + abs(a1) + abs(a2) + abs(a3)
    t0 = c[4] * x[8] * x[9]
    t = t0
    dt = c[4] * (dx[8] * x[9] + x[8] * dx[9])
    margin = (abs(a) + t) / (size_a + t)
    return 2 * (a * dt - t * da) / (a * a + t * t), margin


def phase_222_2(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:
    """W = (a + i t)/(a - i t)."""
    a0 = c[0] * x[0] * x[1]
    a1 = c[1] * x[2] * x[3]
    a2 = c[2] * x[4] * x[5]
    a = a0 + a1 + a2
    da = c[0] * (dx[0] * x[1] + x[0] * dx[1])
    da = da + c[1] * (dx[2] * x[3] + x[2] * dx[3])
    da = da + c[2] * (dx[4] * x[5] + x[4] * dx[5])
    size_a = abs(a0) + abs(a1) + abs(a2)
    t0 = c[3] * x[6] * x[7]
    t = t0
    dt = c[3] * (dx[6] * x[7] + x[6] * dx[7])
    margin = (abs(a) + t) / (size_a + t)
    return 2 * (a * dt - t * da) / (a * a + t * t), margin


def ratio_111_1_2(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:
    """W = (a + r)/(a - r), with a^2 - r^2 = 4 n."""
    a0 = c[0] * x[0]
    a1 = c[1] * x[1]
    a2 = c[2] * x[2]
    a = a0 + a1 + a2
    da = c[0] * dx[0]
    da = da + c[1] * dx[1]
    da = da + c[2] * dx[2]
    size_a = abs(a0) + abs(a1) + abs(a2)
    r0 = c[3] * x[3]
    r = r0
    dr = c[3] * dx[3]
    n0 = c[4] * x[4] * x[5]
    n = n0
    dn = c[4] * (dx[4] * x[5] + x[4] * dx[5])
    size_n = abs(n0)
    sign = xp.where(a > 0, 1, -1)
    larger = sign * a + r
    margin = xp.minimum(larger / (size_a + r), abs(n) / size_n)
    return sign * (2 * (sign * da + dr) / larger - dn / n), margin


def ratio_11_1_2(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:
    """W = (a + r)/(a - r), with a^2 - r^2 = 4 n."""
    a0 = c[0] * x[0]
    a1 = c[1] * x[1]
    a = a0 + a1
    da = c[0] * dx[0]
    da = da + c[1] * dx[1]
    size_a = abs(a0) + abs(a1)
    r0 = c[2] * x[2]
    r = r0
    dr = c[2] * dx[2]
    n0 = c[3] * x[3] * x[4]
    n = n0
    dn = c[3] * (dx[3] * x[4] + x[3] * dx[4])
    size_n = abs(n0)
    sign = xp.where(a > 0, 1, -1)
    larger = sign * a + r
    margin = xp.minimum(larger / (size_a + r), abs(n) / size_n)
    return sign * (2 * (sign * da + dr) / larger - dn / n), margin


# Letter: function, coefficients, operands.
LETTERS: dict[int, Any] = {
    1: (even_1, (1,), ("p1s",)),
    2: (even_1, (1,), ("s12",)),
    3: (even_1, (1,), ("s13",)),
    4: (even_1, (1,), ("s14",)),
    5: (even_1, (1,), ("s15",)),
    6: (even_1, (1,), ("s23",)),
    7: (even_1, (1,), ("s24",)),
    8: (even_1, (1,), ("s25",)),
    9: (even_1, (1,), ("s34",)),
    10: (even_1, (1,), ("s35",)),
    11: (even_1, (1,), ("s45",)),
    12: (even_1, (1,), ("m12",)),
    13: (even_1, (1,), ("m13",)),
    14: (even_1, (1,), ("m14",)),
    15: (even_1, (1,), ("m15",)),
    16: (either_11_11_11, (1, 1, -1, -1, 1, -1), ("s23", "s24", "m12", "s25", "s15", "s34")),
    17: (either_11_11_11, (1, 1, -1, -1, 1, -1), ("s23", "s25", "m12", "s24", "s14", "s35")),
    18: (even_11, (-1, -1), ("m12", "s23")),
    19: (either_11_11_11, (-1, -1, 1, 1, -1, 1), ("s23", "s34", "m13", "s35", "s15", "s24")),
    20: (either_11_11_11, (-1, -1, 1, 1, -1, 1), ("s23", "s35", "m13", "s34", "s14", "s25")),
    21: (even_11, (-1, -1), ("s34", "s35")),
    22: (even_11, (-1, 1), ("s15", "s23")),
    23: (even_11, (-1, 1), ("s13", "s25")),
    24: (even_11, (-1, 1), ("s12", "s35")),
    25: (even_11, (1, -1), ("s14", "s23")),
    26: (even_11, (-1, -1), ("m15", "s35")),
    27: (even_11, (-1, -1), ("m15", "s25")),
    28: (even_2, (1,), ("s25", "k25")),
    29: (even_2, (1,), ("s24", "k24")),
    30: (even_2, (1,), ("s23", "k23")),
    31: (even_2, (1,), ("s35", "k35")),
    32: (even_2, (1,), ("s34", "k34")),
    33: (even_2, (1,), ("s45", "k45")),
    34: (even_22, (-1, -1), ("s12", "m12", "s23", "k23")),
    35: (either_22_22_22, (1, -1, 1, 1, -1, -1), ("s12", "s24", "s35", "m12", "s23", "k23", "s25", "k25", "s12", "m12", "s24", "k24")),
    36: (either_22_22_22, (1, -1, 1, 1, -1, -1), ("s12", "s25", "s34", "m12", "s23", "k23", "s24", "k24", "s12", "m12", "s25", "k25")),
    37: (even_22, (-1, -1), ("s13", "m13", "s23", "k23")),
    38: (either_22_22_22, (-1, 1, 1, 1, -1, -1), ("s25", "m13", "s34", "s13", "s23", "k23", "s35", "k35", "s13", "m13", "s34", "k34")),
    39: (either_22_22_22, (1, -1, 1, 1, -1, -1), ("s13", "s35", "s24", "m13", "s23", "k23", "s34", "k34", "s13", "m13", "s35", "k35")),
    40: (either_22_22_22, (1, -1, 1, 1, -1, -1), ("s14", "s24", "s35", "m14", "s34", "k34", "s45", "k45", "s14", "m14", "s24", "k24")),
    41: (either_22_22_22, (-1, 1, 1, 1, -1, -1), ("s25", "m14", "s34", "s14", "s24", "k24", "s45", "k45", "s14", "m14", "s34", "k34")),
    42: (even_22, (-1, -1), ("s14", "m14", "s45", "k45")),
    43: (either_22_22_22, (1, -1, 1, 1, -1, -1), ("s15", "s25", "s34", "m15", "s35", "k35", "s45", "k45", "s15", "m15", "s25", "k25")),
    44: (either_22_22_22, (1, -1, 1, 1, -1, -1), ("s15", "s35", "s24", "m15", "s25", "k25", "s45", "k45", "s15", "m15", "s35", "k35")),
    45: (even_22, (-1, -1), ("s15", "m15", "s45", "k45")),
    46: (even_222, (-1, 1, -1), ("s15", "s15", "s23", "s15", "s45", "k45")),
    47: (even_222, (-1, 1, -1), ("s14", "s14", "s23", "s14", "s45", "k45")),
    48: (either_222_222_222, (-1, -1, 1, 1, 1, 1, -1, -1, -1), ("p1s", "s23", "p1s", "s34", "s15", "s35", "p1s", "m13", "p1s", "s35", "s15", "s35", "s23", "s15", "s34", "s15", "s35", "k35")),
    49: (even_222, (-1, 1, 1), ("p1s", "s13", "p1s", "s24", "s13", "s35")),
    50: (either_222_222_222, (-1, -1, 1, 1, 1, 1, -1, -1, -1), ("p1s", "s23", "p1s", "s35", "s34", "s14", "p1s", "m13", "p1s", "s34", "s34", "s14", "s14", "s35", "s23", "s14", "s34", "k34")),
    51: (even_222, (-1, 1, 1), ("p1s", "s13", "p1s", "s25", "s34", "s13")),
    52: (either_222_222_222, (-1, -1, 1, 1, 1, 1, -1, -1, -1), ("p1s", "s23", "p1s", "s24", "s15", "s25", "p1s", "m12", "p1s", "s25", "s15", "s25", "s15", "s24", "s23", "s15", "s25", "k25")),
    53: (even_222, (-1, 1, 1), ("p1s", "s12", "p1s", "s34", "s12", "s25")),
    54: (either_222_222_222, (-1, -1, 1, 1, 1, 1, -1, -1, -1), ("p1s", "s23", "p1s", "s25", "s14", "s24", "p1s", "m12", "p1s", "s24", "s14", "s24", "s14", "s25", "s23", "s14", "s24", "k24")),
    55: (even_222, (-1, 1, 1), ("p1s", "s12", "p1s", "s35", "s12", "s24")),
    56: (even_222, (-1, -1, 1), ("p1s", "s24", "p1s", "s25", "s23", "s13")),
    57: (even_222, (-1, -1, 1), ("p1s", "s34", "p1s", "s35", "s12", "s23")),
    70: (even_22, (-1, 1), ("s12", "s23", "s25", "k25")),
    71: (even_22, (-1, 1), ("s12", "s23", "s24", "k24")),
    72: (either_22_22_22, (1, 1, -1, -1, -1, 1), ("s12", "s23", "s34", "m12", "s23", "k23", "s35", "m12", "s12", "s24", "s25", "k25")),
    73: (even_22, (-1, 1), ("s12", "s24", "s23", "k23")),
    74: (either_22_22_22, (1, 1, -1, -1, -1, 1), ("s12", "s23", "s35", "m12", "s23", "k23", "s34", "m12", "s12", "s25", "s24", "k24")),
    75: (even_22, (-1, 1), ("s12", "s25", "s23", "k23")),
    76: (even_22, (-1, 1), ("s23", "s13", "s35", "k35")),
    77: (even_22, (-1, 1), ("s23", "s13", "s34", "k34")),
    78: (either_22_22_22, (1, 1, -1, -1, -1, 1), ("s23", "s13", "s24", "m13", "s23", "k23", "s25", "m13", "s34", "s13", "s35", "k35")),
    79: (even_22, (-1, -1), ("s25", "m13", "s35", "k35")),
    80: (either_22_22_22, (1, 1, -1, -1, -1, 1), ("s23", "s13", "s25", "m13", "s23", "k23", "s24", "m13", "s13", "s35", "s34", "k34")),
    81: (even_22, (-1, 1), ("s13", "s35", "s23", "k23")),
    82: (either_22_22_22, (1, 1, -1, -1, -1, 1), ("s23", "m14", "s34", "s14", "s34", "k34", "s35", "m14", "s14", "s24", "s45", "k45")),
    83: (even_22, (-1, 1), ("s14", "s24", "s34", "k34")),
    84: (either_22_22_22, (1, 1, -1, -1, -1, 1), ("s14", "s24", "s23", "m14", "s24", "k24", "s25", "m14", "s34", "s14", "s45", "k45")),
    85: (even_22, (-1, -1), ("s25", "m14", "s45", "k45")),
    86: (even_22, (-1, -1), ("s23", "m14", "s24", "k24")),
    87: (even_22, (-1, -1), ("s23", "m14", "s34", "k34")),
    88: (either_22_22_22, (1, 1, -1, -1, -1, 1), ("s15", "s35", "s23", "m15", "s34", "m15", "s35", "k35", "s15", "s25", "s45", "k45")),
    89: (even_22, (-1, 1), ("s15", "s25", "s35", "k35")),
    90: (either_22_22_22, (1, 1, -1, -1, -1, 1), ("s15", "s25", "s23", "m15", "s24", "m15", "s25", "k25", "s15", "s35", "s45", "k45")),
    91: (even_22, (-1, 1), ("s15", "s35", "s25", "k25")),
    92: (even_22, (-1, -1), ("s23", "m15", "s25", "k25")),
    93: (even_22, (-1, -1), ("s23", "m15", "s35", "k35")),
    118: (ratio_11_1_2, (-1, -1, 1, 1), ("m14", "m15", "r1", "p1s", "s45")),
    119: (ratio_111_1_2, (1, -1, 1, 1, 1), ("p1s", "s24", "s35", "r2", "p1s", "s35")),
    120: (ratio_111_1_2, (1, -1, 1, 1, 1), ("p1s", "s25", "s34", "r3", "p1s", "s34")),
    121: (ratio_111_1_2, (1, 1, -1, 1, 1), ("p1s", "s25", "s34", "r3", "p1s", "s25")),
    122: (ratio_111_1_2, (1, 1, -1, 1, 1), ("p1s", "s24", "s35", "r2", "p1s", "s24")),
    123: (ratio_11_1_2, (-1, -1, 1, 1), ("m12", "m13", "r1", "p1s", "s23")),
    124: (ratio_11_1_2, (1, -1, 1, -1), ("m12", "m13", "r1", "s23", "k23")),
    125: (ratio_11_1_2, (1, -1, 1, -1), ("m12", "m14", "r2", "s24", "k24")),
    126: (ratio_11_1_2, (1, -1, 1, -1), ("m12", "m15", "r3", "s25", "k25")),
    127: (ratio_11_1_2, (1, -1, 1, -1), ("m13", "m14", "r3", "s34", "k34")),
    128: (ratio_11_1_2, (1, -1, 1, -1), ("m13", "m15", "r2", "s35", "k35")),
    129: (ratio_11_1_2, (1, -1, 1, -1), ("s14", "s15", "r1", "s45", "k45")),
    130: (phase_1_1, (1, 1), ("d243", "t")),
    131: (phase_1_1, (-1, 1), ("d253", "t")),
    132: (phase_1_1, (-1, 1), ("d234", "t")),
    133: (phase_1_1, (1, 1), ("d254", "t")),
    134: (phase_1_1, (1, 1), ("d235", "t")),
    135: (phase_1_1, (-1, 1), ("d342", "t")),
    136: (phase_1_1, (1, 1), ("d352", "t")),
    137: (phase_1_1, (-1, 1), ("d452", "t")),
    186: (phase_2222_2, (1, -1, -1, 1, 1), ("s24", "d235", "s25", "d234", "s34", "d235", "s35", "d234", "r1", "t")),
    187: (phase_222_2, (-1, -1, -1, 1), ("p1s", "c", "s24", "d235", "s35", "d234", "r2", "t")),
    188: (phase_222_2, (-1, -1, -1, 1), ("p1s", "c", "s25", "d234", "s34", "d235", "r3", "t")),
    195: (even_1, (1,), ("r1",)),
    196: (even_1, (1,), ("r2",)),
    197: (even_1, (1,), ("r3",)),
    198: (even_1, (1,), ("t",)),
}

# The letters that change sign inside the region.
SPURIOUS: tuple[Any, ...] = (
    16,
    17,
    19,
    20,
    35,
    36,
    38,
    39,
    40,
    41,
    43,
    44,
    72,
    74,
    78,
    80,
    82,
    84,
    88,
    90,
)

# The other letters whose margin can be below 1.
CANCELLING: tuple[Any, ...] = (
    48,
    50,
    52,
    54,
    119,
    120,
    121,
    122,
    124,
    129,
    186,
    187,
    188,
)
