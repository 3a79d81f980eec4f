/* How often a greedy thread passes a waiter. Only passes that begin while the waiter is asleep count: no lock can
 * help a thread that is waiting for a CPU. */
#pragma once
#include "harness.h"

enum {
    GREEDY_HOLD_US = 1000,
    /* The contract allows 4 ms and two more holds. Each time that the waiter is slow to wake, it allows as much again. */
    MOST_PASSES = 24,
};

struct greed {
    void (*take)(void *), (*release)(void *);
    void *lock;
    atomic_int waiter, passes, is_holding, is_over;
};

static void *be_greedy(void *arg) {
    struct greed *g = (struct greed *)arg;
    while (!g->is_over && g->passes <= MOST_PASSES) {
        g->take(g->lock);
        g->is_holding = 1;
        nap_us(GREEDY_HOLD_US);
        g->passes += g->waiter && is_asleep(g->waiter);
        g->release(g->lock);
    }
    return NULL;
}

/* Calls `take` beside a thread that holds the lock nearly all the time, and returns how often that went first. */
static inline int count_passes(struct greed *g, void (*take)(void *)) {
    pthread_t greedy = spawn(be_greedy, g);
    AWAIT(g->is_holding);
    g->waiter = (int)syscall(SYS_gettid);
    take(g->lock);
    g->waiter = 0;
    g->is_over = 1;
    int passes = g->passes;
    g->release(g->lock);
    join(greedy);
    return passes;
}
