/* Code that reaches glibc's own functions (RTLD_DEEPBIND, dlsym on libc) shares objects with code that does not. */
#include "any_lock.h"
#include "from_glibc.h"

/* Each takes the mutex or spinlock at the start of a `struct lock`. */
static int (*glibc_lock)(void *), (*glibc_trylock)(void *), (*glibc_unlock)(void *);

static struct lock *new_mixed_lock(enum family family) {
    glibc_lock = from_glibc(family == SPIN ? "pthread_spin_lock" : "pthread_mutex_lock");
    glibc_trylock = from_glibc(family == SPIN ? "pthread_spin_trylock" : "pthread_mutex_trylock");
    glibc_unlock = from_glibc(family == SPIN ? "pthread_spin_unlock" : "pthread_mutex_unlock");
    return new_lock(family);
}

static void *count_once_directly(void *l) {
    OK(glibc_lock(l));
    count_one(l);
    OK(glibc_unlock(l));
    return (void *)1;
}

static void *count_by_every_pairing(void *l) {
    long mine = 0;
    FOR_A_WHILE(i) {
        if (i & 1) OK(glibc_lock(l));
        else acquire(l);
        count_one(l);
        if (i & 2) OK(glibc_unlock(l));
        else release(l);
        mine++;
    }
    return (void *)mine;
}

static void check_mixed_use(struct lock *l) {
    acquire(l);
    struct waiter *direct = (l->family == SPIN ? start_spinning : start_blocked)(count_once_directly, l);
    release(l);
    finish(direct);

    OK(glibc_trylock(l));
    struct waiter *first = line_up(l), *second = line_up(l);
    OK(glibc_unlock(l));
    finish(first);
    finish(second);

    long added = in_threads(4, count_by_every_pairing, l);
    EQUAL(l->count, 3 + added);
    OK(destroy(l));
}

static struct lock *new_mixed_mutex(pthread_mutex_t initial) {
    struct lock *l = new_mixed_lock(MUTEX);
    l->mutex = initial;
    return l;
}

CASE(spinlock) { check_mixed_use(new_mixed_lock(SPIN)); }
CASE(normal_mutex) { check_mixed_use(new_mixed_lock(MUTEX)); }
CASE(error_checking_mutex) { check_mixed_use(new_mixed_mutex((pthread_mutex_t)PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP)); }

CASE(recursion_is_counted_together) {
    struct lock *l = new_mixed_mutex((pthread_mutex_t)PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP);
    acquire(l);
    OK(glibc_lock(l));
    OK(try_acquire(l));
    OK(glibc_unlock(l));
    OK(glibc_unlock(l));
    release(l);
    EQUAL(glibc_unlock(l), EPERM);
    OK(GLIBC(pthread_mutex_destroy)(&l->mutex));
}

static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;

static void *wait_on_glibc_condvar(void *arg) {
    struct lock *l = arg;
    acquire(l);
    while (!l->count) OK(GLIBC(pthread_cond_wait)(&cond, &l->mutex));
    release(l);
    return NULL;
}

/* glibc's condvar unlocks and locks the mutex by internal calls that nothing can interpose. */
CASE(glibc_condvar_over_our_mutex) {
    struct lock *l = new_lock(MUTEX);
    struct waiter *waiter = start_blocked(wait_on_glibc_condvar, l);
    count_once(l);
    OK(GLIBC(pthread_cond_signal)(&cond));
    finish(waiter);
    OK(destroy(l));
}

/* Whether the ceiling can be applied depends on privilege, so glibc's own answer is the reference. */
CASE(priority_ceiling_gets_the_same_answer) {
    pthread_mutexattr_t attr;
    OK(pthread_mutexattr_init(&attr));
    OK(pthread_mutexattr_setprotocol(&attr, PTHREAD_PRIO_PROTECT));
    OK(pthread_mutexattr_setprioceiling(&attr, 1));
    pthread_mutex_t m;
    OK(pthread_mutex_init(&m, &attr));
    int *expected = map(MAP_SHARED);
    pid_t child = fork_child();
    if (!child) {
        *expected = GLIBC(pthread_mutex_lock)(&m);
        _exit(0);
    }
    reap(child);
    EQUAL(pthread_mutex_lock(&m), *expected);
}

/* Whether this is EINVAL or ETIMEDOUT follows from the order of glibc's checks, which nothing promises. */
CASE(deadline_negative_in_both_fields_gets_the_same_answer) {
    const struct timespec deadline = {-1, -1};
    struct lock *l = new_lock(MUTEX);
    acquire(l);
    EQUAL(pthread_mutex_timedlock(&l->mutex, &deadline), GLIBC(pthread_mutex_timedlock)(&l->mutex, &deadline));
}
