/* Semaphores. */
#include "from_glibc.h"
#include <semaphore.h>
#include <setjmp.h>
#include <stdint.h>

#define FAILS(call, error) (errno = 0, EQUAL(call, -1), EQUAL(errno, error))

static const struct timespec long_past;

static sem_t *new_sem(int sharing, unsigned tokens) {
    sem_t *s = map(sharing);
    memset(s, -1, sizeof *s);
    OK(sem_init(s, sharing == MAP_SHARED, tokens));
    return s;
}

static int value(sem_t *s) {
    int tokens;
    OK(sem_getvalue(s, &tokens));
    return tokens;
}

/* glibc's count of sleepers. If it stayed up, every later post would make a system call. */
static uint32_t sleepers(sem_t *s) { return __atomic_load_n((uint32_t *)s + 1, __ATOMIC_RELAXED); }

/* Each of these returns 0 or the error. */
static void *error_of(int result) { return (void *)(long)(result ? errno : 0); }
static void *wait_plainly(void *s) { return error_of(sem_wait(s)); }

static void *wait_timed(void *s) {
    struct timespec limit = far_off(CLOCK_REALTIME);
    return error_of(sem_timedwait(s, &limit));
}

static void *wait_by_clock(void *s) {
    struct timespec limit = far_off(CLOCK_MONOTONIC);
    return error_of(sem_clockwait(s, CLOCK_MONOTONIC, &limit));
}

static body *const WAITS[] = {wait_plainly, wait_timed, wait_by_clock};

CASE(counts_and_errors) {
    sem_t *s = new_sem(MAP_PRIVATE, 4);
    errno = EDOM;
    OK(sem_wait(s) || sem_trywait(s) || sem_timedwait(s, &long_past) || sem_clockwait(s, CLOCK_MONOTONIC, &long_past));
    OK(sem_post(s));
    EQUAL(errno, EDOM);
    FAILS(sem_timedwait(s, &(struct timespec){.tv_nsec = BILLION}), EINVAL);
    FAILS(sem_clockwait(s, CLOCK_REALTIME, &(struct timespec){.tv_nsec = -1}), EINVAL);
    FAILS(sem_clockwait(s, CLOCK_PROCESS_CPUTIME_ID, &long_past), EINVAL);
    OK(sem_trywait(s));
    FAILS(sem_trywait(s), EAGAIN);
    FAILS(sem_timedwait(s, &(struct timespec){.tv_sec = -1}), ETIMEDOUT);

    s = new_sem(MAP_PRIVATE, SEM_VALUE_MAX - 1);
    OK(sem_post(s));
    FAILS(sem_post(s), EOVERFLOW);
    EQUAL(value(s), SEM_VALUE_MAX);
}

CASE(a_timeout_comes_by_the_right_clock) {
    sem_t *s = new_sem(MAP_PRIVATE, 0);
    for (int way = 0; way < 3; way++) {
        clockid_t clock = way == 2 ? CLOCK_MONOTONIC : CLOCK_REALTIME;
        struct timespec limit = in_ms(clock, 1);
        FAILS(way ? sem_clockwait(s, clock, &limit) : sem_timedwait(s, &limit), ETIMEDOUT);
        CHECK(has_passed(clock, limit));
    }
    OK(sleepers(s));
}

CASE(each_post_wakes_one_sleeper) {
    sem_t *s = new_sem(MAP_PRIVATE, 0);
    struct waiter *waiters[LENGTH(WAITS)];
    for (int i = 0; i < LENGTH(WAITS); i++) waiters[i] = start_blocked(WAITS[i], s);
    OK(value(s));
    for (int i = 0; i < LENGTH(WAITS); i++) OK(sem_post(s));
    for (int i = 0; i < LENGTH(WAITS); i++) OK(finish(waiters[i]));
    OK(value(s) || sleepers(s));
}

static atomic_int handled;
static sem_t *of_handler;
static sigjmp_buf way_out;

static void note_signal(int number) { handled = number; }
static void post_in_handler(int number) { (void)number, OK(sem_post(of_handler)); }
static void jump_out(int number) { siglongjmp(way_out, number); }

/* `start_blocked` may have seen an earlier sleep, such as a page fault's. */
static struct waiter *start_asleep(body *wait, sem_t *s) {
    uint32_t before = sleepers(s);
    struct waiter *w = start_blocked(wait, s);
    AWAIT(sleepers(s) != before && is_asleep(w->tid));
    return w;
}

CASE(a_handler_interrupts_unless_the_untimed_wait_restarts) {
    sem_t *s = new_sem(MAP_PRIVATE, 0);
    for (int restarts = 0; restarts < 2; restarts++) {
        OK(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = note_signal, .sa_flags = restarts * SA_RESTART}, NULL));
        for (int i = 0; i < LENGTH(WAITS); i++) {
            bool goes_on = restarts && WAITS[i] == wait_plainly;
            struct waiter *w = start_asleep(WAITS[i], s);
            handled = 0;
            OK(pthread_kill(w->thread, SIGUSR1));
            AWAIT(handled && (w->done || is_asleep(w->tid)));
            if (goes_on) OK(sem_post(s));
            EQUAL(finish(w), goes_on ? 0 : EINTR);
        }
    }
    OK(value(s) || sleepers(s));
}

CASE(a_handler_may_post_to_its_own_thread) {
    of_handler = new_sem(MAP_PRIVATE, 0);
    CHECK(signal(SIGUSR1, post_in_handler) != SIG_ERR);
    struct waiter *w = start_asleep(wait_plainly, of_handler);
    OK(pthread_kill(w->thread, SIGUSR1));
    OK(finish(w));
}

static void *wait_until_thrown_out(void *s) {
    if (!sigsetjmp(way_out, 1)) sem_wait(s), abort();
    OK(sem_post(s) || sem_wait(s));
    pthread_exit(NULL);
}

CASE(a_handler_may_jump_out_of_a_wait) {
    on_signal(SIGUSR1, jump_out);
    struct waiter *w = start_asleep(wait_until_thrown_out, new_sem(MAP_PRIVATE, 0));
    OK(pthread_kill(w->thread, SIGUSR1));
    OK(finish(w));
}

CASE(a_cancelled_sleeper_takes_no_token) {
    sem_t *s = new_sem(MAP_PRIVATE, 0);
    for (int i = 0; i < LENGTH(WAITS); i++) {
        struct waiter *cancelled = start_asleep(WAITS[i], s), *other = start_asleep(wait_plainly, s);
        OK(pthread_cancel(cancelled->thread));
        EQUAL(finish(cancelled), PTHREAD_CANCELED);
        OK(sem_post(s));
        OK(finish(other));
    }
    OK(value(s) || sleepers(s));
}

static void *wait_once_cancelled(void *way) {
    OK(pthread_cancel(pthread_self()));
    OK(sem_trywait(of_handler) || sem_post(of_handler));
    handled++;
    return WAITS[(long)way](of_handler);
}

CASE(a_wait_acts_on_cancellation_although_there_is_a_token) {
    of_handler = new_sem(MAP_PRIVATE, 1);
    for (long way = 0; way < 2; way++) EQUAL(in_thread(wait_once_cancelled, (void *)way), PTHREAD_CANCELED);
    EQUAL(handled, 2);
    EQUAL(value(of_handler), 1);
}

static sem_t *_Atomic doomed;

static void *post_to_each_doomed(void *go) {
    for (sem_t *s; OK(sem_wait(go)), (s = doomed);) OK(sem_post(s));
    return NULL;
}

CASE(unmapped_right_after_the_wait) {
    sem_t *go = new_sem(MAP_PRIVATE, 0);
    pthread_t poster = spawn(post_to_each_doomed, go);
    for (int round = 0; round < 40; round++) {
        sem_t *s = doomed = new_sem(round % 2 ? MAP_SHARED : MAP_PRIVATE, 0);
        OK(sem_post(go) || sem_wait(s) || sem_destroy(s) || munmap(s, PAGE));
    }
    doomed = NULL;
    OK(sem_post(go));
    join(poster);
}

static long guarded;

static void *count_by_every_pairing(void *s) {
    int (*takes[])(sem_t *) = {sem_wait, GLIBC(sem_wait)}, (*posts[])(sem_t *) = {sem_post, GLIBC(sem_post)};
    long mine = 0;
    FOR_A_WHILE(i) {
        if (i % 5 || sem_trywait(s)) OK(takes[i & 1](s));
        long before = guarded;
        if (i % 64 == 0) nap_us(1);
        guarded = before + 1, mine++;
        OK(posts[i >> 1 & 1](s));
    }
    return (void *)mine;
}

CASE(excludes_beside_direct_calls_of_glibc) {
    sem_t *s = new_sem(MAP_PRIVATE, 1);
    long counted = in_threads(4, count_by_every_pairing, s);
    EQUAL(guarded, counted);
    EQUAL(value(s), 1);
    OK(sleepers(s));
}

/* The child uses only glibc's code, as a process without the library would. */
static void answer_across_processes(sem_t *question, sem_t *answer) {
    enum { ROUNDS = 8 };
    int (*take)(sem_t *) = GLIBC(sem_wait), (*post)(sem_t *) = GLIBC(sem_post);
    pid_t child = fork_child();
    for (int round = 0; round < ROUNDS; round++) {
        if (child) {
            if (round % 2) AWAIT(sleepers(question));
            OK(sem_post(question) || WAITS[round % LENGTH(WAITS)](answer));
        } else {
            OK(take(question));
            if (round % 2) AWAIT(sleepers(answer));
            OK(post(answer));
        }
    }
    if (!child) _exit(0);
    reap(child);
}

CASE(shared_with_a_process_that_calls_glibc) { answer_across_processes(new_sem(MAP_SHARED, 0), new_sem(MAP_SHARED, 0)); }

static sem_t *new_named(void) {
    char name[64];
    snprintf(name, sizeof name, "/numalock-test-%d", getpid());
    sem_t *s = sem_open(name, O_CREAT | O_EXCL, 0600, 0);
    CHECK(s != SEM_FAILED);
    OK(sem_unlink(name));
    return s;
}

CASE(named) { answer_across_processes(new_named(), new_named()); }

#ifdef __x86_64__
int old_wait(sem_t *), old_post(sem_t *);
__asm__(".symver old_wait, sem_wait@GLIBC_2.2.5\n.symver old_post, sem_post@GLIBC_2.2.5");

static void *wait_the_old_way(void *s) { return error_of(old_wait(s)); }

CASE(old_symbol_versions) {
    sem_t *s = new_sem(MAP_PRIVATE, 0);
    struct waiter *old = start_blocked(wait_the_old_way, s), *new = start_blocked(wait_plainly, s);
    OK(sem_post(s) || old_post(s) || finish(old) || finish(new));
}
#endif
