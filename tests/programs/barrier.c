/* Barriers. */
#include "from_glibc.h"

enum { ROUNDS = 12 };

struct meeting {
    pthread_barrier_t barrier;
    int party;
    atomic_int joined, arrivals, serials;
};

static struct meeting *new_meeting(int sharing, int party) {
    struct meeting *m = map(sharing);
    pthread_barrierattr_t attributes;
    OK(pthread_barrierattr_init(&attributes));
    OK(pthread_barrierattr_setpshared(&attributes, sharing == MAP_SHARED));
    memset(&m->barrier, -1, sizeof m->barrier);
    OK(pthread_barrier_init(&m->barrier, &attributes, m->party = party));
    return m;
}

static long is_serial(int result) {
    CHECK(!result || result == PTHREAD_BARRIER_SERIAL_THREAD);
    return !!result;
}

static void *meet_once(void *barrier) { return (void *)is_serial(pthread_barrier_wait(barrier)); }

/* Nobody leaves a round before everybody has come. The second to join calls glibc directly, if `mixes`. */
static void meet(struct meeting *m, bool mixes) {
    int (*wait)(pthread_barrier_t *) = m->joined++ == 1 && mixes ? GLIBC(pthread_barrier_wait) : pthread_barrier_wait;
    for (int round = 1; round <= ROUNDS; round++) {
        m->arrivals++;
        errno = EDOM;
        m->serials += is_serial(wait(&m->barrier));
        EQUAL(errno, EDOM);
        CHECK(m->arrivals >= round * m->party);
    }
}

static void *meet_plainly(void *m) { return meet(m, false), NULL; }
static void *meet_mixed(void *m) { return meet(m, true), NULL; }

static void hold(struct meeting *m, body *guest) {
    in_threads(m->party, guest, m);
    EQUAL(m->serials, ROUNDS);
    OK(pthread_barrier_destroy(&m->barrier));
}

CASE(each_round_has_one_serial_thread) {
    for (int party = 1; party <= 4; party++) hold(new_meeting(MAP_PRIVATE, party), meet_plainly);
}

CASE(beside_direct_calls_of_glibc) {
    for (int party = 2; party <= 3; party++) hold(new_meeting(MAP_PRIVATE, party), meet_mixed);
}

/* Moves glibc's three counters to a few rounds before they start again. */
static struct meeting *worn(struct meeting *m, int rounds_left) {
    unsigned *words = (unsigned *)&m->barrier;
    words[0] = words[1] = words[4] = (INT_MAX / m->party - rounds_left) * m->party;
    return m;
}

CASE(the_counters_start_again) {
    for (int party = 1; party <= 3; party++) {
        hold(worn(new_meeting(MAP_PRIVATE, party), ROUNDS / 2), meet_plainly);
        hold(worn(new_meeting(MAP_PRIVATE, party), ROUNDS / 2), meet_mixed);
    }
}

CASE(more_threads_than_its_count) {
    EQUAL(in_threads(12, meet_once, new_meeting(MAP_PRIVATE, 2)), 6);
    EQUAL(in_threads(12, meet_once, worn(new_meeting(MAP_PRIVATE, 3), 2)), 4);
}

CASE(shared_with_a_process_that_calls_glibc) {
    struct meeting *m = new_meeting(MAP_SHARED, 2);
    pid_t child = fork_child();
    meet(m, true);
    if (!child) _exit(0);
    reap(child);
    EQUAL(m->serials, ROUNDS);
}

static void *meet_and_unmap(void *barrier) {
    if (meet_once(barrier)) OK(pthread_barrier_destroy(barrier) || munmap(barrier, PAGE));
    return NULL;
}

CASE(unmapped_right_after_the_wait) {
    for (int round = 0; round < 8; round++) {
        int party = 2 + round % 2;
        in_threads(party, meet_and_unmap, new_meeting(MAP_PRIVATE, party));
    }
}

static atomic_int handled;

static void note_signal(int number) { handled = number; }

CASE(neither_a_signal_nor_cancellation_ends_the_wait) {
    struct meeting *m = new_meeting(MAP_PRIVATE, 2);
    on_signal(SIGUSR1, note_signal);
    struct waiter *w = start_blocked(meet_once, m);
    OK(pthread_cancel(w->thread) || pthread_kill(w->thread, SIGUSR1));
    AWAIT(handled && (w->done || is_asleep(w->tid)));
    CHECK(!w->done);
    long serials = (long)meet_once(m);
    EQUAL(serials + finish(w), 1);
}
