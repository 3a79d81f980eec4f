/* Moving threads between CPUs. A case first reads its affinity mask into `allowed`. */
#pragma once
#include "harness.h"

static cpu_set_t allowed;

/* Pins `thread` to the `n`th allowed CPU, wrapping round. */
static inline void pin(pthread_t thread, long n) {
    cpu_set_t one;
    CPU_ZERO(&one);
    n %= CPU_COUNT(&allowed);
    for (int cpu = 0; !CPU_COUNT(&one); cpu++)
        if (CPU_ISSET(cpu, &allowed) && !n--) CPU_SET(cpu, &one);
    OK(thread == pthread_self() ? sched_setaffinity(0, sizeof one, &one) : pthread_setaffinity_np(thread, sizeof one, &one));
}

/* Runs the case `name` in a child that starts on one CPU, so that the library believes in just one from the start.
 * Returns true in that child, where `allowed` is the parent's mask. */
static inline bool restart_on_one_cpu(const char *name) {
    bool restarted = getenv("CASE_RESTARTED");
    OK(sched_getaffinity(restarted ? getppid() : 0, sizeof allowed, &allowed));
    if (restarted) return true;
    pid_t child = fork_child();
    if (!child) {
        pin(pthread_self(), getpid());
        OK(setenv("CASE_RESTARTED", "1", 1));
        OK(execl("/proc/self/exe", program_invocation_name, name, (char *)NULL));
    }
    reap(child);
    return false;
}
