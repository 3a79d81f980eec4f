/* Semaphores as locks, and barriers. A lost post leaves a thread waiting; a doubled one lets too many in. */
#pragma once
#include "worker.h"
#include <semaphore.h>

static struct counter {
    sem_t sem;
    int size, is_shared;
    atomic_int inside;
} counters[] = {{.size = 1}, {.size = 3}, {.size = 1, .is_shared = true}};

static void init_counter(struct counter *c) { OK(sem_init(&c->sem, c->is_shared, c->size)); }

static void destroy_counter(struct counter *c) {
    int tokens;
    OK(sem_getvalue(&c->sem, &tokens));
    EQUAL(tokens, c->size);
    OK(sem_destroy(&c->sem));
}

static void take_from(void *sem) { OK(TEMP_FAILURE_RETRY(sem_wait(sem))); }
static void post_to(void *sem) { OK(sem_post(sem)); }

/* Returns false if it gave up. */
static bool try_to_take_from(sem_t *sem) {
    struct deadline until = soon(any_clock());
    bool is_try = one_in(2);
    if (!(is_try ? sem_trywait(sem) : sem_clockwait(sem, until.clock, &until.at))) return true;
    CHECK(is_try ? errno == EAGAIN : errno == EINTR || (errno == ETIMEDOUT && is_over(until)));
    return false;
}

static void use_a_semaphore(void) {
    struct counter *c = &counters[below(LENGTH(counters))];
    if (!one_in(4)) take_from(&c->sem);
    else if (!try_to_take_from(&c->sem)) return;
    CHECK(++c->inside <= c->size);
    if (one_in(50)) nap_us(below(100));
    c->inside--;
    post_to(&c->sem);
}

enum { MOST_GUESTS = 3 };

struct meeting {
    pthread_barrier_t barrier;
    int party, rounds;
    atomic_int arrivals, serials;
};

static void *attend(void *meeting) {
    struct meeting *m = meeting;
    for (int round = 1; round <= m->rounds; round++) {
        m->arrivals++;
        m->serials += pthread_barrier_wait(&m->barrier) == PTHREAD_BARRIER_SERIAL_THREAD;
        CHECK(m->arrivals >= round * m->party);
    }
    return NULL;
}

/* Workers come and go, so the caller brings its own guests. It must not be cancelled. */
static void meet_guests(void) {
    enum { MOST_ROUNDS = 50 };
    pthread_t guests[MOST_GUESTS];
    struct meeting m = {.party = 2 + below(MOST_GUESTS), .rounds = 1 + below(MOST_ROUNDS)};
    OK(pthread_barrier_init(&m.barrier, NULL, m.party));
    for (int i = 0; i < m.party - 1; i++) guests[i] = spawn(attend, &m);
    attend(&m);
    OK(pthread_barrier_destroy(&m.barrier));
    for (int i = 0; i < m.party - 1; i++) join(guests[i]);
    EQUAL(m.serials, m.rounds);
}
