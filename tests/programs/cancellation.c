/* Deferred cancellation: condition waits are cancellation points, and lock calls are not. */
#include "any_lock.h"
#include <semaphore.h>

/* Error-checking, so that a successful unlock proves ownership. */
static pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static int tokens, cleanups;

enum way { WAIT, TIMEDWAIT, CLOCKWAIT, WAYS };
static long ways = WAYS;

static void wait_by(enum way way) {
    struct timespec real = far_off(CLOCK_REALTIME), mono = far_off(CLOCK_MONOTONIC);
    OK(way == WAIT        ? pthread_cond_wait(&cond, &mutex)
       : way == TIMEDWAIT ? pthread_cond_timedwait(&cond, &mutex, &real)
                          : pthread_cond_clockwait(&cond, &mutex, CLOCK_MONOTONIC, &mono));
}

static void clean_up(void *unused) {
    (void)unused;
    cleanups++;
    OK(pthread_mutex_unlock(&mutex));
}

static void *take_token(void *way) {
    OK(pthread_mutex_lock(&mutex));
    pthread_cleanup_push(clean_up, NULL);
    while (!tokens) wait_by((long)way);
    tokens--;
    pthread_cleanup_pop(1);
    return NULL;
}

static void give_token(void) {
    OK(pthread_mutex_lock(&mutex));
    tokens++;
    OK(pthread_cond_signal(&cond));
    OK(pthread_mutex_unlock(&mutex));
}

static void cancel_each_wait(void) {
    for (long way = 0; way < ways; way++) {
        struct waiter *waiter = start_blocked(take_token, (void *)way);
        OK(pthread_cancel(waiter->thread));
        EQUAL(finish(waiter), PTHREAD_CANCELED);
    }
    EQUAL(cleanups, ways);
    OK(pthread_cond_destroy(&cond));
    OK(pthread_mutex_destroy(&mutex));
}

CASE(cleanup_owns_the_mutex) { cancel_each_wait(); }

CASE(cleanup_owns_a_robust_mutex) {
    pthread_mutexattr_t attr;
    OK(pthread_mutexattr_init(&attr));
    OK(pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST));
    OK(pthread_mutex_init(&mutex, &attr));
    cancel_each_wait();
}

CASE(wait_on_a_process_shared_condvar_is_cancelled) {
    pthread_condattr_t attr;
    OK(pthread_condattr_init(&attr));
    OK(pthread_condattr_setpshared(&attr, PTHREAD_PROCESS_SHARED));
    OK(pthread_cond_init(&cond, &attr));
    if (!SHARED_OBJECTS_TAKE_A_CLOCK) ways = CLOCKWAIT;
    cancel_each_wait();
}

static void *cancel_self_then_wait(void *way) {
    OK(pthread_cancel(pthread_self()));
    return take_token(way);
}

CASE(pending_cancellation_acts_on_entry) {
    for (long way = 0; way < WAYS; way++) EQUAL(in_thread(cancel_self_then_wait, (void *)way), PTHREAD_CANCELED);
    EQUAL(cleanups, WAYS);
    OK(pthread_cond_destroy(&cond));
}

CASE(a_cancelled_waiter_does_not_swallow_a_signal) {
    FOR_A_WHILE(i) {
        struct waiter *victim = start_blocked(take_token, NULL), *other = start_blocked(take_token, NULL);
        OK(pthread_mutex_lock(&mutex));
        tokens = 1;
        if (i % 2) OK(pthread_cancel(victim->thread));
        OK(pthread_cond_signal(&cond));
        if (i % 2 == 0) OK(pthread_cancel(victim->thread));
        OK(pthread_mutex_unlock(&mutex));
        /* The victim may return from its wait and take the token. Its exit status does not tell: glibc
         * can report PTHREAD_CANCELED for a thread that ran to its end. */
        join(victim->thread);
        if (victim->done) give_token();
        free(victim);
        OK(finish(other));
        EQUAL(tokens, 0);
    }
}

static void *wait_with_cancellation_disabled(void *unused) {
    int old;
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &old));
    take_token(unused);
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &old));
    EQUAL(old, PTHREAD_CANCEL_DISABLE);
    OK(pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &old));
    EQUAL(old, PTHREAD_CANCEL_DEFERRED);
    return NULL;
}

CASE(wait_keeps_the_cancellation_state_and_type) {
    struct waiter *waiter = start_blocked(wait_with_cancellation_disabled, NULL);
    OK(pthread_cancel(waiter->thread));
    nap_us(2000);
    give_token();
    OK(finish(waiter));
    EQUAL(tokens, 0);
}

/* glibc cancels a sleeper with signal 32. Blocking that stands in for a canceller that is slow to send it. */
static const unsigned long CANCEL_SIGNAL_MASK = 1UL << 31;
static atomic_bool is_shielded;
static sem_t go_on;

static void let_the_cancel_signal_in(int number, siginfo_t *info, void *context) {
    (void)number, (void)info;
    ((ucontext_t *)context)->uc_sigmask.__val[0] &= ~CANCEL_SIGNAL_MASK;
}

static void *wait_then_sleep_shielded(void *unused) {
    OK(syscall(SYS_rt_sigprocmask, SIG_BLOCK, &CANCEL_SIGNAL_MASK, NULL, sizeof CANCEL_SIGNAL_MASK));
    take_token(unused);
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL));
    is_shielded = true;
    OK(TEMP_FAILURE_RETRY(sem_wait(&go_on)));
    is_shielded = false;
    return NULL;
}

CASE(a_late_cancel_signal_does_not_outlive_the_wait) {
    struct sigaction action = {.sa_sigaction = let_the_cancel_signal_in, .sa_flags = SA_SIGINFO};
    OK(sigaction(SIGUSR1, &action, NULL));
    OK(sem_init(&go_on, 0, 0));
    struct waiter *victim = start_blocked(wait_then_sleep_shielded, NULL);
    OK(pthread_cancel(victim->thread));
    give_token();
    nap_us(10000);
    OK(pthread_kill(victim->thread, SIGUSR1));
    nap_us(5000);
    OK(sem_post(&go_on));
    finish(victim);
    CHECK(!is_shielded);
}

static void *count_with_cancellation_pending(void *l) {
    OK(pthread_cancel(pthread_self()));
    count_once(l);
    pthread_testcancel();
    return NULL;
}

CASE_FOR_EACH_FAMILY(lock_is_not_a_cancellation_point) {
    struct lock *l = new_lock(family);
    /* The first pthread_cancel of a process loads the unwinder, which would pass for waiting. */
    EQUAL(in_thread(count_with_cancellation_pending, l), PTHREAD_CANCELED);
    acquire(l);
    struct waiter *waiter = (family == SPIN ? start_spinning : start_blocked)(count_with_cancellation_pending, l);
    release(l);
    EQUAL(finish(waiter), PTHREAD_CANCELED);
    EQUAL(l->count, 2);
}
