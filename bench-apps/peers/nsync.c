/* Preloaded, this puts nsync behind ordinary mutexes, rwlocks and condition variables.
 *
 * nsync's objects are valid when zeroed, and fit in front of the fields in which glibc keeps the attributes, so
 * glibc's initialisers and destructors still serve. Recursive, error-checking and process-shared objects stay glibc's.
 * nsync has no timed lock, so one ends the program with a message. Its waits are not cancellation points.
 */
#include "shim.h"

#include <errno.h>
#include <nsync.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>

_Static_assert(sizeof(nsync_mu) <= offsetof(pthread_mutex_t, __data.__kind), "the kind must survive");
_Static_assert(sizeof(nsync_mu) <= offsetof(pthread_rwlock_t, __data.__shared), "the sharing must survive");
_Static_assert(sizeof(nsync_cv) <= offsetof(pthread_cond_t, __data.__wrefs), "the attributes must survive");

/* glibc's flags in a condition variable's __wrefs. */
enum { COND_SHARED = 1, COND_MONOTONIC = 2 };
/* Different rwlocks that one thread may read at once. The programs that we measure read a few. */
enum { MAX_READS = 64 };

__attribute__((noreturn)) static void refuse(const char *what) {
    fprintf(stderr, "the nsync shim does not support %s\n", what);
    _Exit(1);
}

static int is_ours(pthread_mutex_t *mutex) {
    return kind_of(mutex) == PTHREAD_MUTEX_NORMAL || kind_of(mutex) == PTHREAD_MUTEX_ADAPTIVE_NP;
}

int pthread_mutex_lock(pthread_mutex_t *mutex) {
    if (!is_ours(mutex)) return GLIBC(pthread_mutex_lock)(mutex);
    nsync_mu_lock((nsync_mu *)mutex);
    return 0;
}

int pthread_mutex_trylock(pthread_mutex_t *mutex) {
    if (!is_ours(mutex)) return GLIBC(pthread_mutex_trylock)(mutex);
    return nsync_mu_trylock((nsync_mu *)mutex) ? 0 : EBUSY;
}

int pthread_mutex_unlock(pthread_mutex_t *mutex) {
    if (!is_ours(mutex)) return GLIBC(pthread_mutex_unlock)(mutex);
    nsync_mu_unlock((nsync_mu *)mutex);
    return 0;
}

static int is_shared(pthread_cond_t *cond) { return cond->__data.__wrefs & COND_SHARED; }
static void lock_any(void *mutex) { pthread_mutex_lock(mutex); }
static void unlock_any(void *mutex) { pthread_mutex_unlock(mutex); }

/* `deadline` is on the real-time clock. */
static int wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, nsync_time deadline) {
    if (is_shared(cond)) refuse("a process-shared condition variable with a private mutex");
    if (is_ours(mutex)) return nsync_cv_wait_with_deadline((nsync_cv *)cond, (nsync_mu *)mutex, deadline, NULL);
    return nsync_cv_wait_with_deadline_generic((nsync_cv *)cond, mutex, lock_any, unlock_any, deadline, NULL);
}

int pthread_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex) {
    if (is_shared(cond) && !is_ours(mutex)) return GLIBC(pthread_cond_wait)(cond, mutex);
    return wait_until(cond, mutex, nsync_time_no_deadline);
}

int pthread_cond_clockwait(pthread_cond_t *cond, pthread_mutex_t *mutex, clockid_t clock, const struct timespec *end) {
    if (is_shared(cond) && !is_ours(mutex)) return GLIBC(pthread_cond_clockwait)(cond, mutex, clock, end);
    if (clock == CLOCK_REALTIME) return wait_until(cond, mutex, *end);
    struct timespec now;
    clock_gettime(clock, &now);
    return wait_until(cond, mutex, nsync_time_add(*end, nsync_time_sub(nsync_time_now(), now)));
}

int pthread_cond_timedwait(pthread_cond_t *cond, pthread_mutex_t *mutex, const struct timespec *end) {
    clockid_t clock = cond->__data.__wrefs & COND_MONOTONIC ? CLOCK_MONOTONIC : CLOCK_REALTIME;
    return pthread_cond_clockwait(cond, mutex, clock, end);
}

int pthread_cond_signal(pthread_cond_t *cond) {
    if (is_shared(cond)) return GLIBC(pthread_cond_signal)(cond);
    nsync_cv_signal((nsync_cv *)cond);
    return 0;
}

int pthread_cond_broadcast(pthread_cond_t *cond) {
    if (is_shared(cond)) return GLIBC(pthread_cond_broadcast)(cond);
    nsync_cv_broadcast((nsync_cv *)cond);
    return 0;
}

/* POSIX lets a thread read a lock that it already reads, and nsync does not, so such holds are only counted. */
static __thread __attribute__((tls_model("initial-exec"))) struct {
    int count;
    struct hold { pthread_rwlock_t *lock; int depth; } holds[MAX_READS];
} reads;

static struct hold *hold_on(pthread_rwlock_t *lock) {
    for (int i = 0; i < reads.count; i++)
        if (reads.holds[i].lock == lock) return &reads.holds[i];
    return NULL;
}

static int read_lock(pthread_rwlock_t *lock, int may_wait) {
    struct hold *hold = hold_on(lock);
    if (hold) {
        hold->depth++;
        return 0;
    }
    if (reads.count == MAX_READS) refuse("so many read locks in one thread");
    if (may_wait) nsync_mu_rlock((nsync_mu *)lock);
    else if (!nsync_mu_rtrylock((nsync_mu *)lock)) return EBUSY;
    reads.holds[reads.count++] = (struct hold){lock, 1};
    return 0;
}

int pthread_rwlock_rdlock(pthread_rwlock_t *lock) {
    return lock->__data.__shared ? GLIBC(pthread_rwlock_rdlock)(lock) : read_lock(lock, 1);
}

int pthread_rwlock_tryrdlock(pthread_rwlock_t *lock) {
    return lock->__data.__shared ? GLIBC(pthread_rwlock_tryrdlock)(lock) : read_lock(lock, 0);
}

int pthread_rwlock_wrlock(pthread_rwlock_t *lock) {
    if (lock->__data.__shared) return GLIBC(pthread_rwlock_wrlock)(lock);
    nsync_mu_lock((nsync_mu *)lock);
    return 0;
}

int pthread_rwlock_trywrlock(pthread_rwlock_t *lock) {
    if (lock->__data.__shared) return GLIBC(pthread_rwlock_trywrlock)(lock);
    return nsync_mu_trylock((nsync_mu *)lock) ? 0 : EBUSY;
}

/* nsync aborts if a read lock is released by a thread that did not take it. */
int pthread_rwlock_unlock(pthread_rwlock_t *lock) {
    if (lock->__data.__shared) return GLIBC(pthread_rwlock_unlock)(lock);
    struct hold *hold = hold_on(lock);
    if (!hold) {
        nsync_mu_unlock((nsync_mu *)lock);
    } else if (!--hold->depth) {
        *hold = reads.holds[--reads.count];
        nsync_mu_runlock((nsync_mu *)lock);
    }
    return 0;
}

/* Left to glibc, these would take nsync's word for their own. */
#pragma GCC diagnostic ignored "-Wunused-parameter"
#define REFUSE(name, ...) int name(__VA_ARGS__, const struct timespec *end) { refuse(#name); }
REFUSE(pthread_mutex_timedlock, pthread_mutex_t *mutex)
REFUSE(pthread_mutex_clocklock, pthread_mutex_t *mutex, clockid_t clock)
REFUSE(pthread_rwlock_timedrdlock, pthread_rwlock_t *lock)
REFUSE(pthread_rwlock_timedwrlock, pthread_rwlock_t *lock)
REFUSE(pthread_rwlock_clockrdlock, pthread_rwlock_t *lock, clockid_t clock)
REFUSE(pthread_rwlock_clockwrlock, pthread_rwlock_t *lock, clockid_t clock)
