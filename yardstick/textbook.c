/* Textbook MCS and ticket locks beside pthread_mutex_lock, to see how closely a preloaded engine follows them.
 *
 *   cc -O2 -pthread textbook.c -o textbook
 *   textbook LOCK THREADS HOLD THINK MILLISECONDS
 *
 * LOCK    mcs | ticket | pthread
 * THREADS each is pinned to a CPU of its own
 * HOLD    steps of work in each critical section, after it has updated a shared cache line (about 1 ns each)
 * THINK   steps of private work between critical sections
 *
 * Prints operations per second, and the share of critical sections that another thread ran than the one before.
 * Exits 1 if an update was lost.
 */
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { MOST_STEPS = 1000000, MOST_MILLISECONDS = 60000 };
#define PADDED __attribute__((aligned(128)))

struct PADDED worker {
    /* Its place in the MCS queue. */
    struct worker *_Atomic next;
    atomic_bool is_waiting;
    PADDED pthread_t id;
    long ops;
};

static struct worker workers[CPU_SETSIZE];
static struct PADDED { struct worker *_Atomic tail; } mcs;
static struct PADDED { atomic_uint issued, serving; } ticket;
static struct PADDED { pthread_mutex_t mutex; } posix = {PTHREAD_MUTEX_INITIALIZER};
static struct PADDED { struct worker *last; long ops, hand_overs; } shared;
static struct PADDED { atomic_bool is_over; long hold, think; const struct lock *lock; } run;
static pthread_barrier_t start;

static void relax(void) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
}

static void mcs_acquire(struct worker *me) {
    atomic_store_explicit(&me->next, NULL, memory_order_relaxed);
    atomic_store_explicit(&me->is_waiting, true, memory_order_relaxed);
    struct worker *before = atomic_exchange(&mcs.tail, me);
    if (!before) return;
    atomic_store_explicit(&before->next, me, memory_order_release);
    while (atomic_load(&me->is_waiting)) relax();
}

static void mcs_release(struct worker *me) {
    struct worker *next = atomic_load(&me->next), *last = me;
    if (!next && atomic_compare_exchange_strong(&mcs.tail, &last, NULL)) return;
    while (!(next = atomic_load(&me->next))) relax();
    atomic_store_explicit(&next->is_waiting, false, memory_order_release);
}

static void ticket_acquire(__attribute__((unused)) struct worker *me) {
    unsigned number = atomic_fetch_add(&ticket.issued, 1);
    while (atomic_load(&ticket.serving) != number) relax();
}

static void ticket_release(__attribute__((unused)) struct worker *me) {
    atomic_store_explicit(&ticket.serving, atomic_load(&ticket.serving) + 1, memory_order_release);
}

static void posix_acquire(__attribute__((unused)) struct worker *me) { pthread_mutex_lock(&posix.mutex); }
static void posix_release(__attribute__((unused)) struct worker *me) { pthread_mutex_unlock(&posix.mutex); }

static const struct lock {
    const char *name;
    void (*acquire)(struct worker *), (*release)(struct worker *);
} LOCKS[] = {
    {"mcs", mcs_acquire, mcs_release},
    {"ticket", ticket_acquire, ticket_release},
    {"pthread", posix_acquire, posix_release},
};

static void work(long steps) {
    for (unsigned long x = 1; steps > 0; steps--) {
        x = x * 6364136223846793005UL + 1;
        __asm__ volatile("" : "+r"(x));
    }
}

static void *loop(void *arg) {
    struct worker *me = arg;
    pthread_barrier_wait(&start);
    for (; !atomic_load_explicit(&run.is_over, memory_order_relaxed); me->ops++) {
        run.lock->acquire(me);
        shared.hand_overs += shared.last != me;
        shared.last = me;
        shared.ops++;
        work(run.hold);
        run.lock->release(me);
        work(run.think);
    }
    return NULL;
}

static double seconds(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

static long number(const char *name, const char *text, long least, long most) {
    char *end;
    long value = strtol(text, &end, 10);
    if (end != text && !*end && value >= least && value <= most) return value;
    fprintf(stderr, "textbook: %s must be from %ld to %ld, not \"%s\"\n", name, least, most, text);
    exit(2);
}

static void check(int error, const char *what) {
    if (!error) return;
    fprintf(stderr, "textbook: cannot %s: %s\n", what, strerror(error));
    exit(2);
}

static void start_on(int cpu, struct worker *worker) {
    cpu_set_t only;
    CPU_ZERO(&only);
    CPU_SET(cpu, &only);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    check(pthread_attr_setaffinity_np(&attributes, sizeof only, &only), "pin a thread");
    check(pthread_create(&worker->id, &attributes, loop, worker), "start a thread");
    pthread_attr_destroy(&attributes);
}

int main(int argc, char **argv) {
    if (argc != 6) return fputs("usage: textbook LOCK THREADS HOLD THINK MILLISECONDS\n", stderr), 2;
    for (size_t i = 0; i < sizeof LOCKS / sizeof *LOCKS; i++)
        if (!strcmp(argv[1], LOCKS[i].name)) run.lock = &LOCKS[i];
    if (!run.lock) return fprintf(stderr, "textbook: \"%s\" is not mcs, ticket or pthread\n", argv[1]), 2;
    cpu_set_t allowed;
    check(pthread_getaffinity_np(pthread_self(), sizeof allowed, &allowed), "count the CPUs");
    int threads = number("THREADS", argv[2], 1, CPU_COUNT(&allowed));
    run.hold = number("HOLD", argv[3], 0, MOST_STEPS);
    run.think = number("THINK", argv[4], 0, MOST_STEPS);
    long milliseconds = number("MILLISECONDS", argv[5], 1, MOST_MILLISECONDS);

    pthread_barrier_init(&start, NULL, threads + 1);
    for (int cpu = 0, started = 0; started < threads; cpu++)
        if (CPU_ISSET(cpu, &allowed)) start_on(cpu, &workers[started++]);
    pthread_barrier_wait(&start);
    double began = seconds();
    nanosleep(&(struct timespec){milliseconds / 1000, milliseconds % 1000 * 1000000}, NULL);
    atomic_store(&run.is_over, true);
    long ops = 0;
    for (int i = 0; i < threads; i++) {
        pthread_join(workers[i].id, NULL);
        ops += workers[i].ops;
    }
    printf("ops_per_s=%.0f hand_overs=%.3f\n", ops / (seconds() - began), ops ? (double)shared.hand_overs / ops : 0);
    if (shared.ops != ops) return fputs("textbook: lost updates\n", stderr), 1;
    return 0;
}
