"""From momenta to the values of the 158 cyclic functions."""

import pfjax

x, parity = pfjax.invariants(pfjax.sample_momenta(100))
result = pfjax.evaluate(x, "cyclic", mu2=80.379**2, parity=parity)

print(f"{(result.status == pfjax.Status.OK).sum()} of {len(x)} points are OK")
print("F[4,1] at the first three:", result["F[4,1]"][:3])
print(f"largest estimated error: {result.error.max():.1e}")
