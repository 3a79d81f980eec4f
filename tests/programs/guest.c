/* What the library must leave as it is: dlerror, a vfork child's parent, and a thread that may not read the clock. */
#include "every_export.h"
#include <dlfcn.h>
#include <sys/prctl.h>

CASE(no_dlerror_is_pending_at_start) { CHECK(!dlerror()); }

CASE(a_pending_dlerror_outlasts_every_export) {
    CHECK(!dlsym(RTLD_DEFAULT, "no_such_function"));
    use_every_export();
    const char *error = dlerror();
    CHECK(error && strstr(error, "no_such_function"));
}

/* vfork */

static atomic_int parents_calls, childs_calls;

static void parents_handler(int number) { (void)number, parents_calls++; }

static void childs_handler(int number) { (void)number, childs_calls++; }

/* The engines that delegate keep the handlers themselves once there has been a second thread. */
static void handle_with_threads(void (*handler)(int)) {
    on_signal(SIGSYS, handler);
    on_signal(SIGUSR1, handler);
    in_thread(return_at_once, NULL);
}

static void in_vfork_child(void (*work)(void)) {
    pid_t child = vfork();
    if (!child) {
        work();
        _exit(0);
    }
    reap(child);
}

/* `raise` would use the parent's thread id on an old glibc. */
static void signal_myself(int number) { OK(kill(getpid(), number)); }

static void expect_parents_handlers(void) {
    int before = parents_calls;
    OK(raise(SIGSYS));
    OK(raise(SIGUSR1));
    EQUAL(parents_calls - before, 2);
}

/* As CPython's subprocess module does. */
static void reset_handlers(void) {
    CHECK(signal(SIGSYS, SIG_DFL) == parents_handler);
    CHECK(signal(SIGUSR1, SIG_DFL) == parents_handler);
    CHECK(signal(SIGSYS, SIG_IGN) == SIG_DFL);
}

CASE(a_vfork_child_resets_only_its_own_handlers) {
    handle_with_threads(parents_handler);
    in_vfork_child(reset_handlers);
    expect_parents_handlers();
}

static void replace_handlers(void) {
    on_signal(SIGSYS, childs_handler);
    sysv_signal(SIGUSR1, childs_handler);
    signal_myself(SIGSYS);
    signal_myself(SIGUSR1);
}

CASE(a_vfork_child_replaces_only_its_own_handlers) {
    handle_with_threads(parents_handler);
    in_vfork_child(replace_handlers);
    expect_parents_handlers();
    EQUAL(childs_calls, 2);
}

static void take_sigsys(void) { signal_myself(SIGSYS); }

CASE(a_vfork_child_uses_up_only_its_own_one_shot_handler) {
    handle_with_threads(parents_handler);
    sysv_signal(SIGSYS, parents_handler);
    in_vfork_child(take_sigsys);
    EQUAL(parents_calls, 1);
    expect_parents_handlers();
}

static void block_everything(void) {
    sigset_t all;
    OK(sigfillset(&all));
    OK(sigprocmask(SIG_SETMASK, &all, NULL));
}

CASE(a_vfork_child_blocks_only_its_own_signals) {
    sigset_t blocked;
    handle_with_threads(parents_handler);
    in_vfork_child(block_everything);
    OK(pthread_sigmask(SIG_BLOCK, NULL, &blocked));
    OK(sigismember(&blocked, SIGSYS));
}

#ifdef __x86_64__
static pthread_mutex_t contended = PTHREAD_MUTEX_INITIALIZER;

static void *lock_without_rdtsc(void *unused) {
    OK(prctl(PR_SET_TSC, PR_TSC_SIGSEGV));
    OK(pthread_mutex_lock(&contended));
    OK(pthread_mutex_unlock(&contended));
    return unused;
}

CASE(a_thread_waits_although_rdtsc_faults) {
    OK(pthread_mutex_lock(&contended));
    struct waiter *waiter = start_blocked(lock_without_rdtsc, NULL);
    OK(pthread_mutex_unlock(&contended));
    finish(waiter);
}
#endif
