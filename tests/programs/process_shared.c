/* Objects in shared memory, used from both sides of a fork. */
#include "any_lock.h"

static struct lock *shared_lock(enum family family) {
    struct lock *l = lock_at(map(MAP_SHARED), family);
    pthread_mutexattr_t mutex_attr;
    pthread_rwlockattr_t rwlock_attr;
    OK(pthread_mutexattr_init(&mutex_attr));
    OK(pthread_mutexattr_setpshared(&mutex_attr, PTHREAD_PROCESS_SHARED));
    OK(pthread_rwlockattr_init(&rwlock_attr));
    OK(pthread_rwlockattr_setpshared(&rwlock_attr, PTHREAD_PROCESS_SHARED));
    if (family == MUTEX) OK(pthread_mutex_init(&l->mutex, &mutex_attr));
    if (family == SPIN) OK(pthread_spin_init(&l->spin, PTHREAD_PROCESS_SHARED));
    if (family == RWLOCK) OK(pthread_rwlock_init(&l->rwlock, &rwlock_attr));
    return l;
}

CASE_FOR_EACH_FAMILY(excludes_across_processes) {
    struct lock *l = shared_lock(family);
    atomic_long *total = map(MAP_SHARED);
    pid_t child = fork_child();
    *total += in_threads(2, count_for_a_while, l);
    if (!child) _exit(0);
    reap(child);
    EQUAL(l->count, *total);
}

/* The holder's process has no waiter and one thread, so nothing but the shared object can prompt a wake-up. */
CASE_FOR_EACH_FAMILY(wakes_a_waiter_in_another_process) {
    struct lock *l = shared_lock(family);
    atomic_int *lined_up = map(MAP_SHARED);
    acquire(l);
    pid_t child = fork_child();
    if (!child) {
        struct waiter *first = line_up(l), *second = line_up(l);
        *lined_up = 1;
        finish(first);
        finish(second);
        _exit(0);
    }
    AWAIT(*lined_up);
    release(l);
    reap(child);
    EQUAL(l->count, 2);
}

CASE(readers_share_across_processes) {
    struct lock *l = shared_lock(RWLOCK);
    OK(pthread_rwlock_rdlock(&l->rwlock));
    pid_t child = fork_child();
    if (!child) {
        EQUAL(try_acquire(l), EBUSY);
        OK(pthread_rwlock_rdlock(&l->rwlock));
        release(l);
        _exit(0);
    }
    reap(child);
    release(l);
    OK(try_acquire(l));
}

CASE(condvar_takes_turns_across_processes) {
    struct lock *l = shared_lock(MUTEX);
    pthread_cond_t *cond = map(MAP_SHARED);
    pthread_condattr_t attr;
    OK(pthread_condattr_init(&attr));
    OK(pthread_condattr_setpshared(&attr, PTHREAD_PROCESS_SHARED));
    OK(pthread_condattr_setclock(&attr, CLOCK_MONOTONIC));
    OK(pthread_cond_init(cond, &attr));
    struct timespec limit = far_off(CLOCK_MONOTONIC);
    pid_t child = fork_child();
    acquire(l);
    for (int turn = 0; turn < 60; turn++) {
        int way = turn % (SHARED_OBJECTS_TAKE_A_CLOCK ? 3 : 2);
        while (l->count % 2 != !child)
            OK(way == 0   ? pthread_cond_wait(cond, &l->mutex)
               : way == 1 ? pthread_cond_timedwait(cond, &l->mutex, &limit)
                          : pthread_cond_clockwait(cond, &l->mutex, CLOCK_MONOTONIC, &limit));
        l->count++;
        OK(turn % 2 ? pthread_cond_signal(cond) : pthread_cond_broadcast(cond));
    }
    release(l);
    if (!child) _exit(0);
    reap(child);
    EQUAL(l->count, 120);
    OK(pthread_cond_destroy(cond));
}
