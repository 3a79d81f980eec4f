/* A worker's place, which outlives the threads that take it in turn, and the random numbers. */
#pragma once
#include "../programs/harness.h"

enum { MAX_WORKERS = 12, LOCK_COUNT = 13, MAX_KINDS = 16 };

struct worker {
    pthread_t thread;
    atomic_int tid;
    unsigned long seed;
    const char *volatile doing; /* for the watchdog */
    bool is_shielded;           /* from cancellation */
    long added[LOCK_COUNT];     /* to each lock's count */
    long done[MAX_KINDS];       /* of each kind of work */
} __attribute__((aligned(128)));

static struct worker workers[MAX_WORKERS];
static __thread struct worker *me;
static __thread unsigned long random_state;

/* A number from 0 to `bound` - 1: the high bits of a linear congruential generator, with Knuth's MMIX constants. */
static inline long below(long bound) {
    random_state = random_state * 6364136223846793005UL + 1442695040888963407UL;
    return (long)(random_state >> 33) % bound;
}

static inline bool one_in(long n) { return !below(n); }

static inline unsigned long new_seed(void) { return (unsigned long)below(INT_MAX) << 31 | below(INT_MAX); }

/* One thing that a thread can do, and how often it is chosen beside the others of its table. */
struct kind {
    const char *name;
    void (*run)(void);
    int weight;
};

#define KIND(function, weight) {#function, function, weight}

static inline int choose(const struct kind *kinds, int count) {
    long total = 0;
    for (int i = 0; i < count; i++) total += kinds[i].weight;
    int chosen = 0;
    for (long left = below(total); left >= kinds[chosen].weight; chosen++) left -= kinds[chosen].weight;
    return chosen;
}

struct deadline {
    clockid_t clock;
    struct timespec steady, at;
};

/* A deadline that may well pass during the call. */
static inline struct deadline soon(clockid_t clock) {
    long us = below(1L << below(13));
    struct timespec steady = in_us(CLOCK_MONOTONIC, us);
    return (struct deadline){clock, steady, in_us(clock, us)};
}

/* The wall clock may have been set back since the timeout. */
static inline bool is_over(struct deadline d) { return has_passed(d.clock, d.at) || has_passed(CLOCK_MONOTONIC, d.steady); }

static inline clockid_t any_clock(void) { return one_in(2) ? CLOCK_REALTIME : CLOCK_MONOTONIC; }
