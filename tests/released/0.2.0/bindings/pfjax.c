/* The C layer of pfjax. It only moves bytes, so it raises no floating-point trap.
 * pfjax/_bindings/server.py is the other end, and describes the messages. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "pfjax.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#ifndef SOCK_CLOEXEC /* macOS has other ways to do these two */
#define SOCK_CLOEXEC 0
#endif
#ifndef MSG_NOSIGNAL
#define MSG_NOSIGNAL 0
#endif

extern char **environ;

static const char PYTHON[] = "@PYTHON@";

enum { PROTOCOL = 1, OPEN = 0, EVALUATE, HARD };
enum { MOST_POINTS = 16384 }; /* in one message, which bounds the child's memory */

struct pfjax_handle {
    int channel; /* -1 once the child is gone */
    pid_t child, owner;
    pthread_mutex_t lock;
    size_t size;
    int64_t kind; /* EVALUATE or HARD */
    char *labels; /* one after the other, each with its 0 */
    char error[2048];
};

typedef struct {
    void *data;  /* NULL if the caller gave none */
    size_t each; /* bytes a point */
} column;

static int fail(pfjax *h, const char *what, const char *cause) {
    snprintf(h->error, sizeof h->error, "%s%s", what, cause);
    return 1;
}

/* Close the pipe, on which the child leaves, and return how it ended. */
static int stop(pfjax *h) {
    int ending = 0;
    if (h->channel < 0) return 0;
    if (h->owner == getpid()) {
        shutdown(h->channel, SHUT_RDWR);
        while (waitpid(h->child, &ending, 0) < 0 && errno == EINTR) continue;
    }
    close(h->channel);
    h->channel = -1;
    return ending;
}

static int lost(pfjax *h) {
    int ending = stop(h), killed = WIFSIGNALED(ending);
    snprintf(h->error, sizeof h->error, "the Python process of pfjax has ended, %s %d",
             killed ? "by signal" : "with exit code", killed ? WTERMSIG(ending) : WEXITSTATUS(ending));
    return 1;
}

static int put(pfjax *h, const void *data, size_t count) {
    size_t done = 0;
    while (done < count) {
        ssize_t sent = send(h->channel, (const char *)data + done, count - done, MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR) return lost(h);
        if (sent > 0) done += (size_t)sent;
    }
    return 0;
}

/* Without `data` the bytes are dropped. */
static int get(pfjax *h, void *data, size_t count) {
    char dropped[4096];
    size_t done = 0;
    while (done < count) {
        size_t most = data || count - done < sizeof dropped ? count - done : sizeof dropped;
        ssize_t got = recv(h->channel, data ? (char *)data + done : dropped, most, 0);
        if (got == 0 || (got < 0 && errno != EINTR)) return lost(h);
        if (got > 0) done += (size_t)got;
    }
    return 0;
}

/* Every answer starts with the length of an error's text, which is 0 if there is none. */
static int get_verdict(pfjax *h) {
    int64_t length;
    size_t kept;
    if (get(h, &length, sizeof length)) return 1;
    kept = (size_t)length < sizeof h->error ? (size_t)length : sizeof h->error - 1;
    h->error[kept] = 0;
    return get(h, h->error, kept) || get(h, NULL, (size_t)length - kept) || length;
}

/* The pipes are a pair of sockets, since only those can be written to without a SIGPIPE. */
static int start(pfjax *h) {
    const char *words[] = {PYTHON, "-P", "-m", "pfjax._cli.serving", NULL};
    posix_spawn_file_actions_t actions;
    int ends[2], k, fault = 0;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends))
        return fail(h, "cannot open a pipe: ", strerror(errno));
    for (k = 0; k < 2; k++) { /* away from the standard streams, which the host may have closed */
        int moved = fcntl(ends[k], F_DUPFD_CLOEXEC, 3);
        if (moved < 0) fault = errno;
        close(ends[k]);
        ends[k] = moved;
    }
#ifdef SO_NOSIGPIPE
    setsockopt(ends[0], SOL_SOCKET, SO_NOSIGPIPE, &k, sizeof k);
#endif
    if (!fault && !(fault = posix_spawn_file_actions_init(&actions))) {
        fault = posix_spawn_file_actions_adddup2(&actions, ends[1], STDIN_FILENO);
        if (!fault) fault = posix_spawn(&h->child, PYTHON, &actions, NULL, (char **)words, environ);
        posix_spawn_file_actions_destroy(&actions);
    }
    close(ends[1]);
    if (fault) {
        close(ends[0]);
        snprintf(h->error, sizeof h->error, "cannot start %s: %s", PYTHON, strerror(fault));
        return 1;
    }
    h->channel = ends[0];
    return 0;
}

static int greet(pfjax *h, const char *flags) {
    int64_t request[3] = {OPEN, (int64_t)strlen(flags), PROTOCOL}, answer[3];
    if (put(h, request, sizeof request) || put(h, flags, strlen(flags))) return 1;
    if (get_verdict(h) || get(h, answer, sizeof answer)) return 1;
    if (!(h->labels = (char *)malloc((size_t)answer[2]))) return fail(h, "out of memory", "");
    if (get(h, h->labels, (size_t)answer[2])) return 1;
    h->kind = answer[0];
    h->size = (size_t)answer[1];
    return 0;
}

pfjax *pfjax_open(const char *flags) {
    pfjax *h = (pfjax *)calloc(1, sizeof *h);
    if (!h) return NULL;
    h->channel = -1;
    h->owner = getpid();
    pthread_mutex_init(&h->lock, NULL);
    if (start(h) || greet(h, flags ? flags : "")) stop(h);
    return h;
}

size_t pfjax_size(const pfjax *h) { return h ? h->size : 0; }

const char *pfjax_label(const pfjax *h, size_t k) {
    const char *label;
    if (k >= pfjax_size(h)) return NULL;
    for (label = h->labels; k; k--) label += strlen(label) + 1;
    return label;
}

static void *row(column c, size_t first) { return c.data ? (char *)c.data + first * c.each : NULL; }

/* The inputs are the points, the codes and mu2; the outputs are values, errors and statuses. */
static int exchange(pfjax *h, int64_t kind, size_t n, const column *in, const column *out) {
    size_t first, count, k;
    if (h->channel < 0) return 1; /* the error that ended the child stays */
    h->error[0] = 0;
    if (kind != h->kind)
        return fail(h, kind == HARD ? "pfjax_hard needs" : "pfjax_evaluate cannot use",
                    " a handle that was opened with --amplitudes");
    if (n && (!in[0].data || !out[0].data || !out[2].data || (kind == HARD && !(in[1].data && in[2].data))))
        return fail(h, "an array is NULL; only error, and the mu2 of pfjax_evaluate, may be", "");
    for (first = 0; first < n; first += count) {
        int64_t request[3];
        count = n - first < MOST_POINTS ? n - first : (size_t)MOST_POINTS;
        request[0] = kind, request[1] = (int64_t)count, request[2] = in[2].data != NULL;
        if (put(h, request, sizeof request)) return 1;
        for (k = 0; k < 3; k++)
            if (in[k].data && put(h, row(in[k], first), count * in[k].each)) return 1;
        if (get_verdict(h)) return 1;
        for (k = 0; k < 3; k++)
            if (get(h, row(out[k], first), count * out[k].each)) return 1;
    }
    return 0;
}

static int call(pfjax *h, int64_t kind, size_t n, const column *in, double *values, double *error,
                int *status) {
    size_t bytes = pfjax_size(h) * sizeof(double), k;
    int is_evaluate = h && h->kind == EVALUATE && kind == EVALUATE, failed = 1;
    column out[3] = {{values, bytes << is_evaluate}, {error, bytes}, {status, sizeof(int)}};
    if (h && h->owner != getpid()) {
        fail(h, "the handle belongs to the process that opened it; open another after fork", "");
    } else if (h) {
        pthread_mutex_lock(&h->lock);
        failed = exchange(h, kind, n, in, out);
        pthread_mutex_unlock(&h->lock);
    }
    /* These bytes are NaN as doubles, and -1 as integers. With the wrong handle, sizes are unknown. */
    for (k = h && kind == h->kind ? 0 : 2; failed && k < 3; k++)
        if (out[k].data) memset(out[k].data, 0xFF, n * out[k].each);
    return failed;
}

int pfjax_evaluate(pfjax *h, size_t n, const double *x, const double *mu2, double *values,
                   double *error, int *status) {
    column in[3] = {{(void *)x, 6 * sizeof *x}, {NULL, 0}, {(void *)mu2, sizeof *mu2}};
    return call(h, EVALUATE, n, in, values, error, status);
}

int pfjax_hard(pfjax *h, size_t n, const double *momenta, const int *pdg, const double *mu2,
               double *values, double *error, int *status) {
    column in[3] = {{(void *)momenta, 24 * sizeof *momenta}, {(void *)pdg, 6 * sizeof *pdg},
                    {(void *)mu2, sizeof *mu2}};
    return call(h, HARD, n, in, values, error, status);
}

const char *pfjax_error(const pfjax *h) {
    return !h ? "the handle is NULL" : h->error[0] ? h->error : NULL;
}

void pfjax_close(pfjax *h) {
    if (!h) return;
    stop(h);
    pthread_mutex_destroy(&h->lock);
    free(h->labels);
    free(h);
}
