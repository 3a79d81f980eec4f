/* What the main thread does to the workers. */
#pragma once
#include "../programs/pinning.h"
#include "work.h"

/* Long enough for waiters to give up on the thread, which takes them up to 4 ms. */
enum { LONGEST_STOP_US = 12000 };

static int worker_count;
static atomic_long stop_us;

static struct worker *any_worker(void) { return &workers[below(worker_count)]; }

/* A handler must see the storage of the thread that it runs on. */
static void check_identity(int number) {
    (void)number;
    if (me) EQUAL(syscall(SYS_gettid), me->tid);
}

static void stand_still(int number) {
    check_identity(number);
    nap_us(stop_us);
}

static void interrupt_a_thread(void) { OK(pthread_kill(any_worker()->thread, SIGUSR1)); }

static void stop_a_thread(void) {
    stop_us = below(LONGEST_STOP_US);
    OK(pthread_kill(any_worker()->thread, SIGUSR2));
}

static void stop_the_process(void) {
    pid_t parent = getpid(), child = fork_child();
    if (!child) {
        OK(kill(parent, SIGSTOP));
        nap_us(below(LONGEST_STOP_US));
        OK(kill(parent, SIGCONT));
        _exit(0);
    }
    reap(child);
}

static void pin_a_thread(void) { pin(any_worker()->thread, below(CPU_SETSIZE)); }

static void unpin_a_thread(void) { OK(pthread_setaffinity_np(any_worker()->thread, sizeof allowed, &allowed)); }

/* The library follows this call. New workers inherit the mask. */
static void move_the_main_thread(void) {
    if (one_in(4)) pin(pthread_self(), below(CPU_SETSIZE));
    else OK(sched_setaffinity(0, sizeof allowed, &allowed));
}

static void cancel_a_thread(void) {
    struct worker *w = any_worker();
    OK(pthread_cancel(w->thread));
    EQUAL(join(w->thread), PTHREAD_CANCELED);
    CHECK(!w->is_shielded);
    start_worker(w);
}

/* glibc signals every thread, and waits for them all. */
static void set_the_user_id(void) { OK(setuid(getuid())); }

static const struct kind TROUBLE[] = {
    KIND(interrupt_a_thread, 60),
    KIND(stop_a_thread, 6),
    KIND(stop_the_process, 1),
    KIND(pin_a_thread, 5),
    KIND(unpin_a_thread, 10),
    KIND(move_the_main_thread, 2),
    KIND(cancel_a_thread, 15),
    KIND(set_the_user_id, 1),
};
