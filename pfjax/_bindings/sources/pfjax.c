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

#ifdef __GNUC__ /* a search path can be longer than the 4095 characters that C99 promises */
#pragma GCC diagnostic ignored "-Woverlength-strings"
#endif

/* The Python that wrote this file. The host's variables whose names begin as in REPLACED may belong
 * to another one, so the child gets those in RECORDED instead. It inherits all others. */
static const char PYTHON[] = @C_PYTHON@;
static const char *const REPLACED[] = {
@C_REPLACED@
};
static const char *const RECORDED[] = {
@C_RECORDED@
};

#define LENGTH(array) (sizeof(array) / sizeof *(array))

enum { PROTOCOL = @PROTOCOL@, OPEN = 0, EVALUATE, HARD, WEIGHTS };
enum { MAX_POINTS = 16384 }; /* in one message, which bounds the child's memory */
enum { INPUTS = 4 }; /* the points, the codes, mu2 and the generator's alpha_s */

typedef struct {
    size_t size;
    char *text; /* one after the other, each with its 0 */
} labels;

struct pfjax_handle {
    int channel; /* -1 once the child is gone */
    pid_t child, owner;
    pthread_mutex_t lock;
    int64_t kind; /* EVALUATE, or HARD, which also takes WEIGHTS */
    labels of_values, of_weights;
    char error[2048];
};

typedef struct {
    void *data;         /* NULL if the caller gave none */
    size_t point_bytes; /* the size of one point's entries */
} column;

static int fail(pfjax *h, const char *what, const char *cause) {
    snprintf(h->error, sizeof h->error, "%s%s", what, cause);
    return 1;
}

/* Close the socket, which makes the child exit, and return its wait status. */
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

static int child_died(pfjax *h) {
    int ending = stop(h), killed = WIFSIGNALED(ending);
    snprintf(h->error, sizeof h->error, "the Python process of pfjax has ended, %s %d",
             killed ? "by signal" : "with exit code", killed ? WTERMSIG(ending) : WEXITSTATUS(ending));
    return 1;
}

static int put(pfjax *h, const void *data, size_t count) {
    size_t done = 0;
    while (done < count) {
        ssize_t sent = send(h->channel, (const char *)data + done, count - done, MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR) return child_died(h);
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
        if (got == 0 || (got < 0 && errno != EINTR)) return child_died(h);
        if (got > 0) done += (size_t)got;
    }
    return 0;
}

/* Every answer starts with the length of an error's text, which is 0 if there is none. */
static int receive_error(pfjax *h) {
    int64_t length;
    size_t kept;
    if (get(h, &length, sizeof length)) return 1;
    kept = (size_t)length < sizeof h->error ? (size_t)length : sizeof h->error - 1;
    h->error[kept] = 0;
    return get(h, h->error, kept) || get(h, NULL, (size_t)length - kept) || length;
}

static int is_replaced(const char *variable) {
    size_t k;
    for (k = 0; k < LENGTH(REPLACED); k++)
        if (!strncmp(variable, REPLACED[k], strlen(REPLACED[k]))) return 1;
    return 0;
}

/* Return a list for the caller to free, or NULL if there is no memory. It owns no strings. */
static const char **child_environment(void) {
    const char **variables;
    size_t inherited = 0, count = 0, k;
    while (environ && environ[inherited]) inherited++;
    variables = (const char **)calloc(inherited + LENGTH(RECORDED) + 1, sizeof *variables);
    if (!variables) return NULL;
    for (k = 0; k < inherited; k++)
        if (!is_replaced(environ[k])) variables[count++] = environ[k];
    for (k = 0; k < LENGTH(RECORDED); k++) variables[count++] = RECORDED[k];
    return variables;
}

/* The child reads the socket. All that it prints, from its start on, goes to the host's stderr. */
static int set_streams(posix_spawn_file_actions_t *actions, int socket_end) {
    int stderr_flags = fcntl(STDERR_FILENO, F_GETFD);
    int fault = posix_spawn_file_actions_adddup2(actions, socket_end, STDIN_FILENO);
    if (!fault && (stderr_flags < 0 || (stderr_flags & FD_CLOEXEC))) /* the host has closed it */
        fault = posix_spawn_file_actions_addopen(actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
    return fault ? fault : posix_spawn_file_actions_adddup2(actions, STDERR_FILENO, STDOUT_FILENO);
}

/* In a process group of its own, the child gets no signal that is meant for the host's group.
 * It starts with signals blocked: one may arrive before it has left that group, and a terminal may
 * stop another group that prints. The server discards those signals, and then unblocks all. */
static int set_signals(posix_spawnattr_t *attributes) {
    sigset_t signals;
    int fault;
    sigfillset(&signals);
    sigdelset(&signals, SIGKILL);
    sigdelset(&signals, SIGSTOP);
    if ((fault = posix_spawnattr_setsigdefault(attributes, &signals))) return fault;
    sigdelset(&signals, SIGCHLD); /* a script that wraps Python may wait for it */
    if ((fault = posix_spawnattr_setsigmask(attributes, &signals))) return fault;
    if ((fault = posix_spawnattr_setpgroup(attributes, 0))) return fault;
    return posix_spawnattr_setflags(
        attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK);
}

/* Return 0, or the number of the error. */
static int spawn(pid_t *child, int socket_end) {
    const char *words[] = {PYTHON, "-P", "-m", "pfjax._cli.serving", NULL};
    const char **variables = child_environment();
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    int fault = variables ? posix_spawn_file_actions_init(&actions) : ENOMEM;
    if (!fault) {
        if (!(fault = posix_spawnattr_init(&attributes))) {
            fault = set_streams(&actions, socket_end);
            if (!fault) fault = set_signals(&attributes);
            if (!fault)
                fault = posix_spawn(child, PYTHON, &actions, &attributes, (char **)words,
                                    (char **)variables);
            posix_spawnattr_destroy(&attributes);
        }
        posix_spawn_file_actions_destroy(&actions);
    }
    free(variables);
    return fault;
}

/* The pipes are a pair of sockets, since only those can be written to without a SIGPIPE. */
static int start(pfjax *h) {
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
    if (!fault) fault = spawn(&h->child, ends[1]);
    close(ends[1]);
    if (fault) {
        close(ends[0]);
        snprintf(h->error, sizeof h->error, "cannot start %s: %s", PYTHON, strerror(fault));
        return 1;
    }
    h->channel = ends[0];
    return 0;
}

static int receive_labels(pfjax *h, labels *received) {
    int64_t answer[2];
    if (get(h, answer, sizeof answer)) return 1;
    if (!(received->text = (char *)malloc((size_t)answer[1] + 1))) return fail(h, "out of memory", "");
    if (get(h, received->text, (size_t)answer[1])) return 1;
    received->size = (size_t)answer[0];
    return 0;
}

static int send_flags(pfjax *h, const char *flags) {
    int64_t request[3] = {OPEN, (int64_t)strlen(flags), PROTOCOL}, kind;
    if (put(h, request, sizeof request) || put(h, flags, strlen(flags))) return 1;
    if (receive_error(h) || get(h, &kind, sizeof kind)) return 1;
    if (receive_labels(h, &h->of_values) || receive_labels(h, &h->of_weights)) return 1;
    h->kind = kind;
    return 0;
}

pfjax *pfjax_open(const char *flags) {
    pfjax *h = (pfjax *)calloc(1, sizeof *h);
    if (!h) return NULL;
    h->channel = -1;
    h->owner = getpid();
    pthread_mutex_init(&h->lock, NULL);
    if (start(h) || send_flags(h, flags ? flags : "")) stop(h);
    return h;
}

static const char *label_of(const labels *all, size_t k) {
    const char *label;
    if (k >= all->size) return NULL;
    for (label = all->text; k; k--) label += strlen(label) + 1;
    return label;
}

size_t pfjax_size(const pfjax *h) { return h ? h->of_values.size : 0; }

size_t pfjax_weights_size(const pfjax *h) { return h ? h->of_weights.size : 0; }

const char *pfjax_label(const pfjax *h, size_t k) { return h ? label_of(&h->of_values, k) : NULL; }

const char *pfjax_weights_label(const pfjax *h, size_t k) {
    return h ? label_of(&h->of_weights, k) : NULL;
}

static int takes(const pfjax *h, int64_t kind) {
    return h && h->kind == (kind == WEIGHTS ? (int64_t)HARD : kind);
}

static void *row(column c, size_t first) {
    return c.data ? (char *)c.data + first * c.point_bytes : NULL;
}

/* The outputs are values, errors and statuses. */
static int exchange(pfjax *h, int64_t kind, size_t n, const column *in, const column *out) {
    size_t first, count, k;
    if (h->channel < 0) return 1; /* the error that ended the child stays */
    h->error[0] = 0;
    if (!takes(h, kind))
        return fail(h,
                    kind == HARD      ? "pfjax_hard needs"
                    : kind == WEIGHTS ? "pfjax_weights needs"
                                      : "pfjax_evaluate cannot use",
                    " a handle that was opened with --amplitudes");
    if (n && (!in[0].data || !out[0].data || !out[2].data || (kind != EVALUATE && !(in[1].data && in[2].data))))
        return fail(h, "an array is NULL; only error, generator_alpha_s, and the mu2 of pfjax_evaluate, may be", "");
    for (first = 0; first < n; first += count) {
        int64_t request[3];
        count = n - first < MAX_POINTS ? n - first : (size_t)MAX_POINTS;
        request[0] = kind;
        request[1] = (int64_t)count;
        request[2] = in[kind == WEIGHTS ? 3 : 2].data != NULL;
        if (put(h, request, sizeof request)) return 1;
        for (k = 0; k < INPUTS; k++)
            if (in[k].data && put(h, row(in[k], first), count * in[k].point_bytes)) return 1;
        if (receive_error(h)) return 1;
        for (k = 0; k < 3; k++)
            if (get(h, row(out[k], first), count * out[k].point_bytes)) return 1;
    }
    return 0;
}

static int call(pfjax *h, int64_t kind, size_t n, const column *in, double *values, double *error,
                int *status) {
    size_t real_bytes = (kind == WEIGHTS ? pfjax_weights_size(h) : pfjax_size(h)) * sizeof(double);
    size_t value_bytes = kind == EVALUATE ? 2 * real_bytes : real_bytes;
    column out[3] = {{values, value_bytes}, {error, real_bytes}, {status, sizeof(int)}};
    int failed = 1;
    size_t k;
    if (h && h->owner != getpid()) {
        fail(h, "the handle belongs to the process that opened it; open another after fork", "");
    } else if (h) {
        pthread_mutex_lock(&h->lock);
        failed = exchange(h, kind, n, in, out);
        pthread_mutex_unlock(&h->lock);
    }
    /* These bytes are NaN as doubles, and -1 as integers. With a handle of the wrong kind, the
     * caller's values and errors may have another size, so only the statuses are safe to write. */
    for (k = takes(h, kind) ? 0 : 2; failed && k < 3; k++)
        if (out[k].data) memset(out[k].data, 0xFF, n * out[k].point_bytes);
    return failed;
}

int pfjax_evaluate(pfjax *h, size_t n, const double *x, const double *mu2, double *values,
                   double *error, int *status) {
    column in[INPUTS] = {{(void *)x, 6 * sizeof *x}, {NULL, 0}, {(void *)mu2, sizeof *mu2}, {NULL, 0}};
    return call(h, EVALUATE, n, in, values, error, status);
}

int pfjax_hard(pfjax *h, size_t n, const double *momenta, const int *pdg, const double *mu2,
               double *values, double *error, int *status) {
    column in[INPUTS] = {{(void *)momenta, 24 * sizeof *momenta}, {(void *)pdg, 6 * sizeof *pdg},
                         {(void *)mu2, sizeof *mu2}, {NULL, 0}};
    return call(h, HARD, n, in, values, error, status);
}

int pfjax_weights(pfjax *h, size_t n, const double *momenta, const int *pdg, const double *mu2,
                  const double *generator_alpha_s, double *values, double *error, int *status) {
    column in[INPUTS] = {{(void *)momenta, 24 * sizeof *momenta}, {(void *)pdg, 6 * sizeof *pdg},
                         {(void *)mu2, sizeof *mu2},
                         {(void *)generator_alpha_s, sizeof *generator_alpha_s}};
    return call(h, WEIGHTS, n, in, values, error, status);
}

const char *pfjax_status_text(int status) {
    switch (status) {
    case -1: return "the call failed; pfjax_error says why";
@C_STATUS_TEXTS@
    default: return "this pfjax.c knows no such status";
    }
}

const char *pfjax_error(const pfjax *h) {
    return !h ? "the handle is NULL" : h->error[0] ? h->error : NULL;
}

void pfjax_close(pfjax *h) {
    if (!h) return;
    stop(h);
    pthread_mutex_destroy(&h->lock);
    free(h->of_values.text);
    free(h->of_weights.text);
    free(h);
}
