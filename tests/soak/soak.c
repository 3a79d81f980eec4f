/* A seeded random mix of every lock call, on threads that are signalled, stopped, moved, cancelled and forked.
 * scripts/soak runs it.
 *
 * It goes in short rounds, at the end of which every thread must finish. In an endless run, the next wake-up would
 * cover for a lost one. Each round ends with a check that a waiter is not passed for longer than the contract allows.
 *
 * SOAK_SEED       decides each thread's choices, though not how the threads interleave (default 1)
 * CASE_STRESS_MS  how long it runs; longer if some kind of work or trouble has not yet come up
 * CASE_TIMEOUT_S  how long a round may take
 */
#include "passing.h"
#include "trouble.h"
#include <malloc.h>

enum {
    LONGEST_ROUND_US = 60000,
    LONGEST_CALM_US = 600,   /* between two troubles */
    STACK_BYTES = 256 << 10, /* so that glibc's cache of stacks stays the same */
    GROWTH_KIB = 1280,       /* allowed after the first quarter: the pool of side stacks may double, by 550 */
};

static atomic_long rounds;
static const char *volatile main_doing = "starting";
static long troubles[LENGTH(TROUBLE)];

/* It takes no lock, so that it works whatever has hung. It reads the clock, since every `setuid` cuts its nap short. */
static void *watchdog(void *unused) {
    for (long seen = -1, since_ns = 0;; nap_us(MILLION)) {
        if (seen != rounds) seen = rounds, since_ns = now_ns(CLOCK_MONOTONIC);
        if (now_ns(CLOCK_MONOTONIC) - since_ns >= timeout_s * BILLION) break;
    }
    dprintf(STDERR_FILENO, "hang in round %ld, on hot lock %d; the main thread is in %s\n", rounds, hot, main_doing);
    for (int i = 0; i < worker_count; i++)
        dprintf(STDERR_FILENO, "thread %d is %s in %s\n", workers[i].tid,
                is_asleep(workers[i].tid) ? "asleep" : "not asleep", workers[i].doing);
    abort();
    return unused;
}

static void check_counts(void) {
    for (int i = 0; i < LOCK_COUNT; i++) {
        long added = 0;
        for (int w = 0; w < MAX_WORKERS; w++) added += workers[w].added[i];
        EQUAL(locks[i].count, added);
    }
}

static void run_round(void) {
    for (int i = 0; i < LOCK_COUNT; i++) init_lock(&locks[i]);
    for (int i = 0; i < LENGTH(pools); i++) init_pool(&pools[i]);
    for (int i = 0; i < LENGTH(counters); i++) init_counter(&counters[i]);
    hot = below(LOCK_COUNT);
    worker_count = 2 + below(MAX_WORKERS - 1);
    is_round_over = false;
    for (int i = 0; i < worker_count; i++) start_worker(&workers[i]);

    /* The number of troubles is drawn, not timed, so that a seed gives the same ones on any machine. */
    for (long left = below(LONGEST_ROUND_US / LONGEST_CALM_US); left >= 0; left--) {
        int kind = choose(TROUBLE, LENGTH(TROUBLE));
        nap_us(below(LONGEST_CALM_US));
        main_doing = TROUBLE[kind].name;
        TROUBLE[kind].run();
        troubles[kind]++;
    }

    main_doing = "the end of the round";
    is_round_over = true;
    for (int i = 0; i < worker_count; i++) OK(join(workers[i].thread));
    check_counts();
    main_doing = "waiting beside a greedy thread";
    check_passing(&locks[hot]);
    struct greed greed = {.take = take_from, .release = post_to, .lock = &counters[0].sem};
    if (!is_all_glibcs()) CHECK(count_passes(&greed, take_from) <= MOST_PASSES);
    for (int i = 0; i < LENGTH(counters); i++) destroy_counter(&counters[i]);
    for (int i = 0; i < LENGTH(pools); i++) destroy_pool(&pools[i]);
    for (int i = 0; i < LOCK_COUNT; i++) destroy_lock(&locks[i]);
    rounds++;
}

static bool has_done_everything(void) {
    for (int kind = 0; kind < LENGTH(WORK); kind++) {
        long done = 0;
        for (int w = 0; w < MAX_WORKERS; w++) done += workers[w].done[kind];
        if (!done) return false;
    }
    for (int kind = 0; kind < LENGTH(TROUBLE); kind++)
        if (!troubles[kind]) return false;
    return true;
}

/* glibc keeps the stacks of threads that have ended. Each holds a page of up to 64 KiB, which would count as growth. */
static void fill_the_cache_of_stacks(void) {
    struct meeting everyone = {.party = MAX_WORKERS * (1 + MOST_GUESTS), .rounds = 1};
    OK(pthread_barrier_init(&everyone.barrier, NULL, everyone.party));
    in_threads(everyone.party, attend, &everyone);
    OK(pthread_barrier_destroy(&everyone.barrier));
}

static void prepare(void) {
    long seed = 1;
    read_setting("SOAK_SEED", &seed);
    random_state = seed;
    pthread_attr_t attributes;
    OK(pthread_attr_init(&attributes));
    OK(pthread_attr_setstacksize(&attributes, STACK_BYTES));
    OK(pthread_setattr_default_np(&attributes));
    CHECK(mallopt(M_ARENA_MAX, 1));
    OK(sched_getaffinity(0, sizeof allowed, &allowed));
    OK(pthread_key_create(&farewell, lock_at_exit));
    on_signal(SIGUSR1, check_identity);
    on_signal(SIGUSR2, stand_still);
    replace_the_passing_lock();
    spawn(watchdog, NULL);
    fill_the_cache_of_stacks();
    alarm(0);
}

CASE(soak) {
    prepare();
    long began = now_ns(CLOCK_MONOTONIC), elapsed_ms = 0, early_kib = 0, late_kib = 0;
    while (elapsed_ms < stress_ms || !has_done_everything()) {
        run_round();
        elapsed_ms = (now_ns(CLOCK_MONOTONIC) - began) / MILLION;
        late_kib = process_status("RssAnon:");
        if (!early_kib || elapsed_ms < stress_ms / 4) early_kib = late_kib;
    }
    long updates = 0, trouble_count = 0;
    for (int i = 0; i < LOCK_COUNT; i++) updates += locks[i].count;
    for (int i = 0; i < LENGTH(TROUBLE); i++) trouble_count += troubles[i];
    printf("%ld s, %ld rounds, %ld updates, %ld troubles, memory %ld to %ld KiB\n", elapsed_ms / 1000, rounds, updates,
           trouble_count, early_kib, late_kib);
    OK(fflush(stdout));
    CHECK(late_kib - early_kib <= GROWTH_KIB);
}
