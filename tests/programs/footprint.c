/* Memory follows the number of locks contended now, not the number ever contended. */
#include "pinning.h"

enum {
    MUTEXES = 300000,
    WARM_UP = MUTEXES / 10, /* enough for the library's tables and pools to reach their working size */
    ALLOWED_KIB = 512,      /* under two bytes for each mutex after the warm-up */
    RUNNERS = 2,
    LEG = 10000, /* mutexes after which the runners move on to the next CPU, and so perhaps to another node */
};

static pthread_mutex_t mutexes[MUTEXES];
static pthread_barrier_t all_held;
static atomic_int runners;
static long warm_kib;

/* Returns whether `m` was held on arrival. */
static bool pass_through(pthread_mutex_t *m) {
    int result = pthread_mutex_trylock(m);
    if (result) {
        EQUAL(result, EBUSY);
        OK(pthread_mutex_lock(m));
    }
    OK(pthread_mutex_unlock(m));
    return result;
}

/* A relay: the runners hold the mutexes in rotation, and each lets go of one only after passing through the one
 * before. So a runner reaches its next mutex while the holder is still waking up, and nobody has to poll.
 * They share a CPU: then no wait ends by spinning before it has reached the engine's queue, and no wake-up has to
 * rouse an idle CPU, which takes ten times as long. */
static void *run_relay(void *unused) {
    (void)unused;
    /* A woken batch thread does not preempt its waker, which would then arrive too late to wait. */
    OK(pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0}));
    int first = runners++;
    for (int i = first; i < MUTEXES; i += RUNNERS) OK(pthread_mutex_lock(&mutexes[i]));
    pthread_barrier_wait(&all_held);

    long waits = 0;
    for (int i = first; i < MUTEXES; i += RUNNERS) {
        if (i % LEG == first) pin(pthread_self(), getpid() + i / LEG);
        if (i > 0) waits += pass_through(&mutexes[i - 1]);
        if (i == WARM_UP) warm_kib = peak_kib();
        OK(pthread_mutex_unlock(&mutexes[i]));
    }
    return (void *)waits;
}

/* As with std::mutex, nothing tells the library that a mutex is no longer in use. On one CPU, the library does not
 * spin for a holder that cannot be running. */
CASE(mutexes_contended_in_turn_and_never_destroyed) {
    if (!restart_on_one_cpu(__func__)) return;
    for (int i = 0; i < MUTEXES; i++) mutexes[i] = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    OK(pthread_barrier_init(&all_held, NULL, RUNNERS));
    long waits = in_threads(RUNNERS, run_relay, NULL), growth_kib = peak_kib() - warm_kib;
    CHECK(waits > MUTEXES / 2);
    if (growth_kib > ALLOWED_KIB) fprintf(stderr, "peak memory grew by %ld KiB\n", growth_kib);
    CHECK(growth_kib <= ALLOWED_KIB);
}

static pthread_cond_t all_started = PTHREAD_COND_INITIALIZER;
static bool may_end;

static void *wait_for_the_rest(void *unused) {
    OK(pthread_mutex_lock(&mutexes[0]));
    while (!may_end) OK(pthread_cond_wait(&all_started, &mutexes[0]));
    OK(pthread_mutex_unlock(&mutexes[0]));
    return unused;
}

/* New threads on one CPU have nothing to tell them apart. The check is in the loop, to stop a runaway early. */
CASE(hundreds_of_new_threads_wait_at_once) {
    enum { THREADS = 300, STACK_BYTES = 128 << 10, THREAD_KIB = 44, FIXED_KIB = 4096 };
    static struct waiter *waiters[THREADS];
    pthread_attr_t attr;
    OK(pthread_attr_init(&attr));
    OK(pthread_attr_setstacksize(&attr, STACK_BYTES));
    OK(sched_getaffinity(0, sizeof allowed, &allowed));
    pin(pthread_self(), getpid());
    long before_kib = peak_kib(), first_page_kib = sysconf(_SC_PAGESIZE) >> 10; /* of each stack */
    for (int i = 0; i < THREADS; i++) {
        waiters[i] = start_with(&attr, wait_for_the_rest, NULL);
        CHECK(peak_kib() - before_kib <= FIXED_KIB + i * (first_page_kib + THREAD_KIB));
    }
    OK(pthread_mutex_lock(&mutexes[0]));
    may_end = true;
    OK(pthread_cond_broadcast(&all_started));
    OK(pthread_mutex_unlock(&mutexes[0]));
    for (int i = 0; i < THREADS; i++) finish(waiters[i]);
}
