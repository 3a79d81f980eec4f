/* The waiting contract, on a lock that has just been through a round's trouble. */
#pragma once
#include "../programs/passing.h"
#include "locks.h"

static void wait_for(struct lock *l, bool reads, enum way way) {
    struct timespec until = far_off(CLOCK_REALTIME);
    OK(call(l, reads, l->family == SPIN ? WAIT : way, CLOCK_REALTIME, &until));
}

static void take_to_write(void *l) { wait_for(l, false, WAIT); }
static void take_to_write_in_time(void *l) { wait_for(l, false, TIMED); }
static void take_to_read(void *l) { wait_for(l, true, WAIT); }

static bool is_all_glibcs(void) {
    const char *preload = getenv("LD_PRELOAD"), *engine = getenv("NUMALOCK");
    return !preload || !*preload || (engine && !strcmp(engine, "glibc"));
}

static void check_passing(struct lock *l) {
    static void (*const ways[])(void *) = {take_to_write, take_to_write_in_time, take_to_read};
    /* glibc has no bound. */
    if (l->is_shared || l->is_robust || is_all_glibcs()) return;
    struct greed greed = {.take = ways[below(LENGTH(ways))], .release = release, .lock = l};
    int passes = count_passes(&greed, ways[below(LENGTH(ways))]);
    if (passes > MOST_PASSES) dprintf(STDERR_FILENO, "a waiter for lock %td was passed %d times\n", l - locks, passes);
    CHECK(passes <= MOST_PASSES);
}
