/* pfjax from C. Build with: cc client.c pfjax.c -lm
 *
 * A handle owns one Python process, which does the work. Handles are independent of each other, and
 * calls on one handle wait for each other. Arrays are laid out row by row, as in Python.
 * That process has the Python and the search paths that wrote this file, and its own process group.
 */
#ifndef PFJAX_H
#define PFJAX_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* What became of a point. After a call that failed, every status is -1. Every value is then NaN,
 * unless the handle was not opened for that kind of call, which leaves the values unwritten. */
enum pfjax_status {
@C_STATUSES@
};

typedef struct pfjax_handle pfjax;

/* The flags are written as on the command line: "--functions=cyclic", or
 * "--amplitudes=DIR --scheme=msbar". Quotes keep a blank. No shell sees them.
 * If this fails, the handle holds the error, and must still be closed. */
pfjax *pfjax_open(const char *flags);

/* The number of values of one point, and the name of each; NULL beyond the last. */
size_t pfjax_size(const pfjax *handle);
const char *pfjax_label(const pfjax *handle, size_t k);

/* The same for the factors of pfjax_weights. Without --amplitudes there are none. */
size_t pfjax_weights_size(const pfjax *handle);
const char *pfjax_weights_label(const pfjax *handle, size_t k);

/* The next three functions return 0 unless the call itself failed; a bad point only gets a status.
 * Below, `size` is pfjax_size(handle). `error` [n][size] may be NULL.
 *
 * x [n][6] holds p1^2, s12, s23, s34, s45, s15, and `mu2` [n] may be NULL for 1.
 * `values` [n][size][2] gets the real and imaginary parts, for Im tr5 > 0. */
int pfjax_evaluate(pfjax *handle, size_t n, const double *x, const double *mu2,
                   double *values, double *error, int *status);

/* `momenta` [n][6][4] holds E, px, py, pz in GeV, and `pdg` [n][6] the codes; the first two legs
 * come in. `mu2` [n] is in GeV^2. `values` [n][size] is real. */
int pfjax_hard(pfjax *handle, size_t n, const double *momenta, const int *pdg, const double *mu2,
               double *values, double *error, int *status);

/* The factors of each event's leading-order weight: tree, 1loop and 2loop, up to --loops, for each
 * of --scales. Unlike pfjax_hard, this supports CKM mixing. `generator_alpha_s` [n] is the coupling
 * that the weight holds, which the factors exchange for that at mu2; where it is not positive, or
 * if it is NULL, tree is 1. Here `values` and `error` are [n][pfjax_weights_size(handle)]. */
int pfjax_weights(pfjax *handle, size_t n, const double *momenta, const int *pdg, const double *mu2,
                  const double *generator_alpha_s, double *values, double *error, int *status);

/* A status in words, for any number. The text lasts for ever, and needs no handle. */
const char *pfjax_status_text(int status);

/* Why the last call failed, or NULL while all is well. The text lasts until the next call. */
const char *pfjax_error(const pfjax *handle);

void pfjax_close(pfjax *handle);

#ifdef __cplusplus
}
#endif
#endif
