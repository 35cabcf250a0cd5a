/* The cyclic functions at two points, from C.
 *
 *     pfjax bindings . && cc client.c pfjax.c -lm && ./a.out
 */
#include <stdio.h>
#include <stdlib.h>

#include "pfjax.h"

int main(int argc, char **argv) {
    const double x[2][6] = {{1, 3, 2, -2, 7, -2}, {1, 3, 2, -0.5, 7, -0.6}};
    pfjax *handle = pfjax_open(argc > 1 ? argv[1] : "--functions=cyclic");
    double *values = malloc(2 * pfjax_size(handle) * 2 * sizeof *values);
    int status[2], failed = pfjax_evaluate(handle, 2, x[0], NULL, values, NULL, status);

    if (failed) {
        fprintf(stderr, "%s\n", pfjax_error(handle));
    } else {
        printf("%s = %.12f %+.12f i\n", pfjax_label(handle, 0), values[0], values[1]);
        printf("the second point is %s\n", status[1] == PFJAX_OK ? "good" : "bad");
    }
    free(values);
    pfjax_close(handle);
    return failed;
}
