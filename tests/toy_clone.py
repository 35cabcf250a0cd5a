"""A small clone in the format of antares-results: the known trees, with invented loops.

The trees are those of Bern, Dixon, Kosower and Weinzierl (hep-ph/9610370, hep-ph/9708239).
"""

import re
import warnings

import pfjax

_PLUS_MINUS = [
    ("-<31>[12]<46><3|1+2|5]", "<12>s_{23}s_{123}s_{56}"),
    ("<34>[42][15]<6|3+4|2]", "[34]s_{23}s_{234}s_{56}"),
    ("<6|3+4|2]<3|1+2|5]", "<12>[34]s_{23}s_{56}"),
]
_MINUS_PLUS = [  # with the legs 2 and 3 exchanged, as the format wants
    ("[12]^2<46><3|1+2|5]", "[13]s_{23}s_{123}s_{56}"),
    ("-<34>^2[15]<6|3+4|2]", "<24>s_{23}s_{234}s_{56}"),
    ("-[12]<34>[15]<46>", "[13]<24>s_{23}s_{56}"),
]
_QUARKS = [("[12]<64><3|1+2|5]", "s_{23}s_{56}(s_{12}+s_{13}+s_{23})")]
_MIRROR = "('432165', True)"

# Each folder's functions, its basis, and each tree's coefficients in that basis.
FOLDERS = {
    "qggqll/mhv": ([[("<46>^2", "<12><23><34><65>")]], "['coeff_0']", {"gluonspp": [1]}),
    "qggqll/nmhv": (
        [_PLUS_MINUS, _MINUS_PLUS],
        "['coeff_0',\n 'coeff_1']",
        {"gluonspm": [1, 0], "gluonsmp": [0, 1]},
    ),
    "qQQqll/nmhv": (
        [_QUARKS],
        f"['coeff_0', {_MIRROR}]",
        {"quarkspm": [1, -1], "quarksmp": [1, -1]},
    ),
}
# Each loop is its tree times a sum of monomials. F[1,1] is log(p1^2) in every ordering.
LOOPS = {
    "1L_Nf0": {"F[1,1]": 2, "im[1,1]": 3},
    "1L_Nf1": {"1": 1},
    "2L_Nf0": {"F[2,1]*F[1,2]^2": 1, "-str5*F[3,4]*F[1,5]": 5, "F[4,7]": -2},
    "2L_Nf1": {"F[1,1]^2": 1},
    "2L_Nf2": {"re[3,1]": 1},
}


def latex(lines):
    """Return a `coeff_k.tex`; a line is a numerator and a denominator, or else a symmetry."""
    texts = [
        line if isinstance(line, str) else "\\frac{{{}}}{{{}}}".format(*line) for line in lines
    ]
    body = "+\\\\\n".join(re.sub("<", "\u27e8", text).replace(">", "\u27e9") for text in texts)
    return f"$\\begin{{gathered}}\n{body}\n\\end{{gathered}}$\n"


def _matrix(tree, row):
    return "".join(f"{i} {j} {a * b}/1\n" for i, a in enumerate(tree) for j, b in enumerate(row))


def write(root, loops=LOOPS):
    monomials = list(dict.fromkeys(name for terms in loops.values() for name in terms))
    for folder, (functions, basis, trees) in FOLDERS.items():
        files = {f"coeff_{k}.tex": latex(lines) for k, lines in enumerate(functions)}
        files |= {"basis.txt": basis, "basis_transcendental": "\n".join(monomials)}
        for name, tree in trees.items():
            files[f"{name}_tree"] = _matrix(tree, [1])
            for part, terms in loops.items():
                files[f"{name}_{part}"] = _matrix(tree, [terms.get(m, 0) for m in monomials])
        place = root / "antares_results/Vjj" / folder
        place.mkdir(parents=True)
        for name, text in files.items():
            (place / name).write_text(text, "utf-8")
    return root


def load(root):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*differ from antares-results")
        return pfjax.amplitudes.load(root)
