"""The reference tables of points and of masters."""

import csv
import gzip
from collections import defaultdict
from fractions import Fraction

from tests.support import distance, number


def rows(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        return list(csv.DictReader((line for line in file if line[0] != "#"), delimiter="\t"))


def read_points(*paths):
    names = ("p1s", "s12", "s23", "s34", "s45", "s15")
    return {
        r["point"]: [Fraction(r[n] if "/" in r[n] else float(r[n])) for n in names]
        for path in paths
        for r in rows(path)
    }


def read_masters(*paths):
    """{(point, family, ordering): {(order, master from 0): value}}"""
    masters = defaultdict(dict)
    for r in (row for path in paths for row in rows(path)):
        place = int(r["order"]), int(r["master"]) - 1
        masters[r["point"], r["family"], r["ordering"]][place] = number(r["real"], r["imag"])
    return dict(masters)


def mismatch(values, expected):
    return distance([values[place] for place in expected], list(expected.values()))
