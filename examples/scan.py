"""Plot two functions along a line in s45 that runs into the Regge limit."""

import numpy as np
from matplotlib.figure import Figure

import pfjax

x = np.tile([1.0, 2.0, 3.0, -1.0, 0.0, -1.0], (60, 1))
x[:, 4] = np.geomspace(6, 1e3, len(x))
result = pfjax.evaluate(x, "cyclic")

figure = Figure(layout="constrained")
axes = figure.subplots()
for label in ("F[3,1]", "F[4,1]"):
    # Outside the physical region the values are NaN, which leaves a gap in the curve.
    axes.semilogx(x[:, 4], result[label].real, label=f"Re {label}")
    axes.semilogx(x[:, 4], result[label].imag, "--", label=f"Im {label}")
axes.set_xlabel(r"$s_{45}/\mu^2$")
axes.legend()
figure.savefig("scan.png")
print("wrote scan.png")
