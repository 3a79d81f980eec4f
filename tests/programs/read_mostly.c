/* An rwlock that has only been read for a while, which `auto` runs differently, behaves as any other. */
#include "any_lock.h"

static void read_lock(struct lock *l) { OK(pthread_rwlock_rdlock(&l->rwlock)); }

/* Reads that overlap. Nested ones do so on any number of CPUs. */
static void overlap(struct lock *l, int reads) {
    read_lock(l);
    for (int i = 0; i < reads; i++) read_lock(l), release(l);
    release(l);
}

static void *warm(void *l) {
    overlap(l, 2000);
    return NULL;
}

static struct lock *warm_lock(void) {
    struct lock *l = new_lock(RWLOCK);
    warm(l);
    return l;
}

static void check_is_free(struct lock *l) {
    OK(try_acquire(l));
    EQUAL(pthread_rwlock_tryrdlock(&l->rwlock), EBUSY);
    release(l);
}

CASE(trywrlock_sees_exactly_the_holds) {
    struct lock *l = warm_lock();
    check_is_free(l);
    warm(l);
    read_lock(l);
    EQUAL(try_acquire(l), EBUSY);
    release(l);
    check_is_free(l);
}

CASE(a_reader_nests_behind_a_waiting_writer) {
    struct lock *l = warm_lock();
    read_lock(l);
    struct waiter *writer = start_blocked(count_once, l);
    warm(l);
    EQUAL(l->count, 0);
    release(l);
    finish(writer);
    EQUAL(l->count, 1);
}

CASE(a_timed_writer_gives_up_and_leaves_no_trace) {
    struct lock *l = warm_lock();
    read_lock(l);
    struct timespec limit = in_us(CLOCK_REALTIME, 500);
    EQUAL(pthread_rwlock_timedwrlock(&l->rwlock, &limit), ETIMEDOUT);
    warm(l);
    release(l);
    check_is_free(l);
}

CASE(any_number_of_holds) {
    enum { HOLDS = 70000 };
    struct lock *l = warm_lock();
    for (int i = 0; i < HOLDS; i++) read_lock(l);
    for (int i = 1; i < HOLDS; i++) release(l);
    EQUAL(try_acquire(l), EBUSY);
    release(l);
    check_is_free(l);
}

CASE(any_number_of_locks_at_once) {
    enum { LOCKS = 150 };
    static struct lock locks[LOCKS];
    for (int i = 0; i < LOCKS; i++) warm(lock_at(&locks[i], RWLOCK)), read_lock(&locks[i]);
    for (int i = 0; i < LOCKS; i += 2) release(&locks[i]);
    for (int i = 0; i < LOCKS; i++) EQUAL(try_acquire(&locks[i]), i % 2 ? EBUSY : 0);
}

/* One lock stays held while its neighbour goes back and forth between reads and writes many times. */
CASE(neighbours_do_not_mix_up_their_holds) {
    static pthread_rwlock_t pair[2] __attribute__((aligned(64)));
    int reads = 40 + (int)sysconf(_SC_NPROCESSORS_CONF);
    for (int round = 0; round <= 15000; round++) {
        pthread_rwlock_t *l = &pair[round > 0];
        OK(pthread_rwlock_rdlock(l));
        for (int i = 0; i < reads; i++) OK(pthread_rwlock_rdlock(l)), OK(pthread_rwlock_unlock(l));
        OK(pthread_rwlock_unlock(l));
        if (round == 0) OK(pthread_rwlock_rdlock(l));
        else OK(pthread_rwlock_trywrlock(l)), OK(pthread_rwlock_unlock(l));
    }
    EQUAL(pthread_rwlock_trywrlock(pair), EBUSY);
    OK(pthread_rwlock_unlock(pair));
    OK(pthread_rwlock_trywrlock(pair));
}

static void *read_and_end(void *l) {
    warm(l);
    read_lock(l);
    return NULL;
}

static void *only_release(void *l) {
    release(l);
    return NULL;
}

CASE(other_threads_release) {
    struct lock *l = warm_lock();
    in_threads(3, read_and_end, l);
    in_threads(2, only_release, l);
    EQUAL(try_acquire(l), EBUSY);
    warm(l);
    in_thread(only_release, l);
    check_is_free(l);
}

CASE(made_anew_while_held) {
    struct lock *l = warm_lock();
    for (int round = 0; round < 3; round++) {
        read_lock(l);
        warm(lock_at(l, RWLOCK));
        check_is_free(l);
        warm(l);
    }
}

CASE(a_copy_is_a_lock_of_its_own) {
    struct lock *l = warm_lock(), copy = *l;
    read_lock(l);
    check_is_free(&copy);
    EQUAL(try_acquire(l), EBUSY);
    release(l);
    check_is_free(l);
}

CASE(a_child_inherits_the_hold) {
    struct lock *l = warm_lock();
    read_lock(l);
    pid_t child = fork_child();
    EQUAL(try_acquire(l), EBUSY);
    release(l);
    check_is_free(l);
    if (!child) _exit(0);
    reap(child);
}

static void *mostly_read(void *arg) {
    struct lock *l = arg;
    long writes = 0;
    FOR_A_WHILE(i) {
        for (int read = 0; read < 100; read++) {
            read_lock(l);
            long before = l->count;
            if (read % 2) read_lock(l), release(l);
            CHECK(!l->inside && l->count == before);
            release(l);
        }
        writes += (long)count_once(l);
    }
    return (void *)writes;
}

CASE(rare_writers_exclude_readers) {
    struct lock *l = warm_lock();
    long writes = in_threads(4, mostly_read, l);
    EQUAL(l->count, writes);
    check_is_free(l);
}
