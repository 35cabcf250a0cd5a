/* pfjax from C. Build with: cc client.c pfjax.c -lm
 *
 * A handle owns one Python process, which does the work. Handles are independent of each other, and
 * calls on one handle wait for each other. Arrays are laid out row by row, as in Python.
 */
#ifndef PFJAX_H
#define PFJAX_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* What became of a point. After a call that failed, every status is -1 and every value NaN. */
enum pfjax_status {
    PFJAX_OK = 0 /* every value meets the tolerance */,
    PFJAX_UNSTABLE = 1 /* an estimated error exceeds the tolerance */,
    PFJAX_NOT_FINITE = 2 /* an invariant or a momentum is NaN or infinite */,
    PFJAX_MASS_NOT_POSITIVE = 3 /* p1^2 is not positive; master_integrals takes region="any" for p1^2 < 0 */,
    PFJAX_SOFT_OR_COLLINEAR = 4 /* a product pi.pj is exactly 0, where the functions diverge */,
    PFJAX_COPLANAR = 5 /* Delta5 is 0, or positive by no more than the rounding of the input */,
    PFJAX_POSITIVE_GRAM = 6 /* Delta5 > 0, so no real momenta have these invariants; master_integrals takes region="any" */,
    PFJAX_WRONG_SIGNS = 7 /* the signs of the products pi.pj fit no scattering channel; master_integrals takes region="any" */,
    PFJAX_EUCLIDEAN = 8 /* the point is Euclidean: all six invariants are negative; master_integrals takes region="any" */,
    PFJAX_DECAY = 9 /* the signs are those of the decay 1 -> 2345; pass region="decay" */,
    PFJAX_MASSIVE_LEG_INCOMING = 10 /* the signs are those of scattering with the massive leg incoming; master_integrals takes region="any" */,
    PFJAX_BAD_SCALE = 11 /* mu2 is not a positive finite number */,
    PFJAX_BAD_PARITY = 12 /* parity is neither +1 nor -1 */,
    PFJAX_OTHER_CHANNEL = 13 /* the point lies in a channel that this evaluator was not built for */,
    PFJAX_UNBALANCED = 14 /* the momenta are out of balance */,
    PFJAX_OFF_SHELL = 15 /* a momentum is not massless */,
    PFJAX_NEGATIVE_ENERGY = 16 /* a physical momentum has a negative energy */,
    PFJAX_FORBIDDEN_SUBPROCESS = 17 /* the subprocess breaks charge, or flavour with a unit CKM matrix */,
    PFJAX_OTHER_SUBPROCESS = 18 /* the amplitudes do not cover this subprocess */,
    PFJAX_PRODUCTION = 19 /* the signs are those of a production channel; pass region="production" */,
    PFJAX_THRESHOLD = 20 /* an invariant s1j or a three-mass root is 0, and the integrals diverge there */,
    PFJAX_LANDAU_SINGULARITY = 21 /* a further letter is 0, and the integrals are singular there */,
    PFJAX_NO_SUCH_SUBPROCESS = 22 /* the index lies outside the evaluator's list of subprocesses */
};

typedef struct pfjax_handle pfjax;

/* The flags are spelled as on the command line: "--functions=cyclic", or
 * "--amplitudes=DIR --scheme=msbar". Quotes keep a blank. No shell sees them.
 * If this fails, the handle holds the error, and must still be closed. */
pfjax *pfjax_open(const char *flags);

/* The number of values of one point, and the name of each; NULL beyond the last. */
size_t pfjax_size(const pfjax *handle);
const char *pfjax_label(const pfjax *handle, size_t k);

/* These two return 0 unless the call itself failed: a bad point has its status.
 * `error` [n][size] may be NULL.
 *
 * x [n][6] holds p1^2, s12, s23, s34, s45, s15, and `mu2` [n] may be NULL for 1.
 * `values` [n][size][2] gets the real and imaginary parts, for Im tr5 > 0. */
int pfjax_evaluate(pfjax *handle, size_t n, const double *x, const double *mu2,
                   double *values, double *error, int *status);

/* `momenta` [n][6][4] holds E, px, py, pz in GeV, and `pdg` [n][6] the codes; the first two legs
 * come in. `mu2` [n] is in GeV^2. `values` [n][size] is real. */
int pfjax_hard(pfjax *handle, size_t n, const double *momenta, const int *pdg, const double *mu2,
               double *values, double *error, int *status);

/* Why the last call failed, or NULL while all is well. The text lasts until the next call. */
const char *pfjax_error(const pfjax *handle);

void pfjax_close(pfjax *handle);

#ifdef __cplusplus
}
#endif
#endif
