/* One call of each function that the library exports in glibc's place, under each name that can be linked. */
#pragma once
#include "harness.h"
#include <semaphore.h>
#include <sys/prctl.h>
#include <threads.h>

static const struct timespec long_past;

static inline void *return_at_once(void *result) { return result; }

static inline int return_zero(void *unused) { return (void)unused, 0; }

static inline void use_mutexes_and_conds(void) {
    pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER;
    pthread_cond_t c;
    OK(pthread_cond_init(&c, NULL));
    OK(pthread_mutex_lock(&m));
    EQUAL(pthread_mutex_trylock(&m), EBUSY);
    EQUAL(pthread_mutex_timedlock(&m, &long_past), ETIMEDOUT);
    EQUAL(pthread_mutex_clocklock(&m, CLOCK_MONOTONIC, &long_past), ETIMEDOUT);
    EQUAL(pthread_cond_timedwait(&c, &m, &long_past), ETIMEDOUT);
    EQUAL(pthread_cond_clockwait(&c, &m, CLOCK_MONOTONIC, &long_past), ETIMEDOUT);
    OK(pthread_cond_signal(&c));
    OK(pthread_cond_broadcast(&c));
    OK(pthread_mutex_unlock(&m));
    /* The one untimed wait that returns by itself. */
    EQUAL(pthread_cond_wait(&c, &(pthread_mutex_t)PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP), EPERM);
    OK(pthread_cond_destroy(&c));
}

static inline void use_spinlocks_and_rwlocks(void) {
    pthread_spinlock_t s;
    pthread_rwlock_t r = PTHREAD_RWLOCK_INITIALIZER;
    OK(pthread_spin_init(&s, PTHREAD_PROCESS_PRIVATE));
    OK(pthread_spin_lock(&s));
    EQUAL(pthread_spin_trylock(&s), EBUSY);
    OK(pthread_spin_unlock(&s));
    OK(pthread_rwlock_wrlock(&r) || pthread_rwlock_unlock(&r));
    OK(pthread_rwlock_rdlock(&r) || pthread_rwlock_tryrdlock(&r));
    OK(pthread_rwlock_timedrdlock(&r, &long_past) || pthread_rwlock_clockrdlock(&r, CLOCK_MONOTONIC, &long_past));
    EQUAL(pthread_rwlock_trywrlock(&r), EBUSY);
    EQUAL(pthread_rwlock_timedwrlock(&r, &long_past), ETIMEDOUT);
    EQUAL(pthread_rwlock_clockwrlock(&r, CLOCK_MONOTONIC, &long_past), ETIMEDOUT);
    for (int holds = 4; holds; holds--) OK(pthread_rwlock_unlock(&r));
}

static inline void use_semaphores_and_barriers(void) {
    sem_t s;
    pthread_barrier_t b;
    OK(sem_init(&s, 0, 3) || sem_post(&s) || sem_wait(&s) || sem_trywait(&s));
    OK(sem_timedwait(&s, &long_past) || sem_clockwait(&s, CLOCK_MONOTONIC, &long_past));
    OK(pthread_barrier_init(&b, NULL, 1));
    EQUAL(pthread_barrier_wait(&b), PTHREAD_BARRIER_SERIAL_THREAD);
}

static inline void use_c11(void) {
    mtx_t m;
    cnd_t c;
    thrd_t t;
    OK(mtx_init(&m, mtx_timed) || cnd_init(&c) || mtx_lock(&m));
    EQUAL(mtx_trylock(&m), thrd_busy);
    EQUAL(mtx_timedlock(&m, &long_past), thrd_timedout);
    EQUAL(cnd_timedwait(&c, &m, &long_past), thrd_timedout);
    OK(cnd_signal(&c) || cnd_broadcast(&c) || mtx_unlock(&m));
    cnd_destroy(&c);
    OK(thrd_create(&t, return_zero, NULL) || thrd_join(t, NULL));
}

static inline void use_signals_and_affinity(void) {
    cpu_set_t cpus;
    sigset_t mask;
    struct sigaction action;
    OK(sched_getaffinity(0, sizeof cpus, &cpus) || sched_setaffinity(0, sizeof cpus, &cpus));
    CHECK(prctl(PR_GET_DUMPABLE) >= 0);
    OK(sigprocmask(SIG_BLOCK, NULL, &mask) || pthread_sigmask(SIG_SETMASK, &mask, NULL));
    OK(sigaction(SIGUSR2, NULL, &action));
    CHECK(signal(SIGUSR2, SIG_IGN) != SIG_ERR);
    CHECK(sysv_signal(SIGUSR2, SIG_DFL) == SIG_IGN);
}

/* All but `pthread_cancel`, for which glibc itself loads a library. */
static inline void use_every_export(void) {
    use_signals_and_affinity();
    in_thread(return_at_once, NULL);
    use_mutexes_and_conds();
    use_spinlocks_and_rwlocks();
    use_semaphores_and_barriers();
    use_c11();
    use_signals_and_affinity();
}
