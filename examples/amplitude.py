"""A sum of coefficients times monomials, which is the form of a published amplitude.

Here the coefficients are those of a master integral, so that the sum can be checked. An
amplitude's are rational functions of the momenta, and are yours to supply.
"""

import mpmath
import numpy as np

import pfjax

x = ["1/7", "17/19", "11/13", "-1/3", "5", "-23/29"]
terms = pfjax.expand_master("mzz", 7, order=4)
monomials = pfjax.monomials(terms)

double = monomials(x).values @ np.array(list(terms.values()), dtype=float)
with mpmath.workdps(40):
    pairs = zip(terms.values(), monomials(x, precision="quad").values, strict=True)
    quad = sum(c.numerator * value / c.denominator for c, value in pairs)
    direct = pfjax.master_integrals(x, "mzz", precision="quad")["mzz[7]"][4]
    print(f"{len(terms)} terms\ndouble {double}\nquad   {mpmath.nstr(quad, 30)}")
    if abs(quad - direct) > 1e-26 or abs(double - direct) > 1e-8:
        raise SystemExit("the sums disagree with the master integral")
print("double and quad agree with the master integral")
