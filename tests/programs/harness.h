/* Case registry and thread helpers for the C and C++ test programs. Include it first.
 *
 *   PROGRAM        list the cases, one a line
 *   PROGRAM CASE   run one: exit status 0 and no output is a pass
 *
 * CASE_TIMEOUT_S  seconds after which a case dies of SIGALRM (default 60)
 * CASE_STRESS_MS  how long each FOR_A_WHILE loop runs (default 30)
 */
#pragma once
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>
#ifdef __cplusplus
#include <atomic>
using std::atomic_int;
#else
#include <stdatomic.h>
#endif

/* Checks */

static inline void check_equal(long got, long wanted, const char *text, const char *file, int line) {
    if (got == wanted) return;
    fprintf(stderr, "%s:%d: %s is %ld, not %ld\n", file, line, text, got, wanted);
    _exit(1);
}

#define EQUAL(x, wanted) check_equal((long)(x), (long)(wanted), #x, __FILE__, __LINE__)
#define CHECK(x) check_equal(!!(x), 1, #x, __FILE__, __LINE__)
#define OK(x) check_equal((long)(x), 0, #x, __FILE__, __LINE__)
#define LENGTH(array) ((int)(sizeof(array) / sizeof *(array)))

/* Cases */

static struct { const char *name; void (*run)(void); } cases[64];
static int case_count;
static long timeout_s = 60, stress_ms = 30;

#define CASE(id)                                              \
    static void id(void);                                     \
    __attribute__((constructor)) static void add_##id(void) { \
        CHECK(case_count < LENGTH(cases));                    \
        cases[case_count].name = #id;                         \
        cases[case_count++].run = id;                         \
    }                                                         \
    static void id(void)

/* Time */

/* The library leaves process-shared objects to glibc, which has had the calls that take a clock since 2.30. */
enum { SHARED_OBJECTS_TAKE_A_CLOCK = __GLIBC_PREREQ(2, 30) };

enum { MILLION = 1000000, BILLION = 1000000000 };

static inline long now_ns(clockid_t clock) {
    struct timespec t;
    OK(clock_gettime(clock, &t));
    return t.tv_sec * BILLION + t.tv_nsec;
}

static inline struct timespec in_us(clockid_t clock, long us) {
    long ns = now_ns(clock) + us * 1000;
    struct timespec t = {ns / BILLION, ns % BILLION};
    return t;
}

static inline struct timespec in_ms(clockid_t clock, long ms) { return in_us(clock, ms * 1000); }

/* A deadline that no case lives to see. */
static inline struct timespec far_off(clockid_t clock) { return in_ms(clock, 2000 * timeout_s); }

static inline bool has_passed(clockid_t clock, struct timespec t) {
    return now_ns(clock) >= t.tv_sec * BILLION + t.tv_nsec;
}

/* Sleeps without being a cancellation point, changing errno or using any system call but futex. */
static inline void nap_us(long us) {
    int saved = errno, word = 0;
    struct timespec span = {us / MILLION, us % MILLION * 1000};
    syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, &span);
    errno = saved;
}

#define AWAIT(condition) \
    while (!(condition)) nap_us(100)

/* Loops for `stress_ms`, and at least 8 times. A bound in time costs the same on every engine and under any load. */
#define FOR_A_WHILE(i)                                                       \
    for (long i = 0, i##_end = now_ns(CLOCK_MONOTONIC) + stress_ms * MILLION; \
         i == 0 || i % 8 || now_ns(CLOCK_MONOTONIC) < i##_end; i++)

/* Threads */

typedef void *body(void *);

static inline pthread_t spawn(body *f, void *arg) {
    pthread_t t;
    OK(pthread_create(&t, NULL, f, arg));
    return t;
}

static inline long join(pthread_t t) {
    void *result;
    OK(pthread_join(t, &result));
    return (long)result;
}

static inline long in_thread(body *f, void *arg) { return join(spawn(f, arg)); }

/* Runs `f` on `n` threads at once and adds up their results. */
static inline long in_threads(int n, body *f, void *arg) {
    pthread_t t[64];
    long sum = 0;
    CHECK(n <= LENGTH(t));
    for (int i = 0; i < n; i++) t[i] = spawn(f, arg);
    for (int i = 0; i < n; i++) sum += join(t[i]);
    return sum;
}

/* Waiters: threads that are known, not just likely, to have reached a blocking call */

struct waiter {
    pthread_t thread;
    body *f;
    void *arg;
    atomic_int tid, done;
};

static inline bool is_asleep(pid_t tid) {
    char text[256];
    snprintf(text, sizeof text, "/proc/%d/stat", tid);
    int file = open(text, O_RDONLY);
    if (file < 0) return false;
    ssize_t length = read(file, text, sizeof text - 1);
    close(file);
    text[length < 0 ? 0 : length] = 0;
    return strstr(text, ") S ") != NULL;
}

static inline long cpu_ns(struct waiter *w) {
    clockid_t clock;
    struct timespec t;
    OK(pthread_getcpuclockid(w->thread, &clock));
    /* Before glibc 2.31, clock_gettime crashes if libc's constructor has not run. */
    OK(syscall(SYS_clock_gettime, clock, &t));
    return t.tv_sec * BILLION + t.tv_nsec;
}

static inline void *waiter_main(void *arg) {
    struct waiter *w = (struct waiter *)arg;
    w->tid = (int)syscall(SYS_gettid);
    void *result = w->f(w->arg);
    w->done = 1;
    return result;
}

static inline struct waiter *start_with(const pthread_attr_t *attr, body *f, void *arg) {
    struct waiter *w = (struct waiter *)calloc(1, sizeof *w);
    CHECK(w);
    w->f = f, w->arg = arg;
    OK(pthread_create(&w->thread, attr, waiter_main, w));
    AWAIT(w->tid);
    return w;
}

/* Returns once `f` is asleep or has returned: for calls that may time out first. */
static inline struct waiter *start_waiting(body *f, void *arg) {
    struct waiter *w = start_with(NULL, f, arg);
    AWAIT(w->done || is_asleep(w->tid));
    return w;
}

/* Returns once `f` is asleep, and fails if it returned instead. */
static inline struct waiter *start_blocked(body *f, void *arg) {
    struct waiter *w = start_waiting(f, arg);
    CHECK(!w->done);
    return w;
}

/* As `start_blocked`, for a call that may never sleep: a millisecond of CPU time counts as waiting too. */
static inline struct waiter *start_spinning(body *f, void *arg) {
    struct waiter *w = start_with(NULL, f, arg);
    long began = cpu_ns(w);
    AWAIT(w->done || is_asleep(w->tid) || cpu_ns(w) - began > MILLION);
    CHECK(!w->done);
    return w;
}

static inline long finish(struct waiter *w) {
    long result = join(w->thread);
    free(w);
    return result;
}

/* Processes, signals and memory */

/* A child does not inherit the alarm, so it gets its own. */
static inline pid_t fork_child(void) {
    pid_t child = fork();
    CHECK(child >= 0);
    if (!child) alarm(timeout_s);
    return child;
}

static inline void reap(pid_t child) {
    int status;
    EQUAL(waitpid(child, &status, 0), child);
    OK(status);
}

/* Without SA_RESTART, so that an interrupted system call fails with EINTR. */
static inline void on_signal(int number, void (*handler)(int)) {
    struct sigaction action;
    memset(&action, 0, sizeof action);
    action.sa_handler = handler;
    OK(sigaction(number, &action, NULL));
}

enum { PAGE = 4096 };

static inline void *map_bytes(size_t size, int sharing) {
    void *start = mmap(NULL, size, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0);
    CHECK(start != MAP_FAILED);
    return start;
}

static inline void *map(int sharing) { return map_bytes(PAGE, sharing); }

/* The positive number that follows `label` in /proc/self/status. */
static inline long process_status(const char *label) {
    char line[256];
    long value = 0;
    FILE *status = fopen("/proc/self/status", "r");
    CHECK(status);
    while (fgets(line, sizeof line, status))
        if (!strncmp(line, label, strlen(label))) value = atol(line + strlen(label));
    fclose(status);
    CHECK(value > 0);
    return value;
}

/* Not `ru_maxrss`: that starts at the peak of whichever process ran this one. */
static inline long peak_kib(void) { return process_status("VmHWM:"); }

static inline void read_setting(const char *name, long *value) {
    const char *text = getenv(name);
    if (text) *value = atol(text);
    CHECK(*value > 0);
}

int main(int argc, char **argv) {
    read_setting("CASE_TIMEOUT_S", &timeout_s);
    read_setting("CASE_STRESS_MS", &stress_ms);
    for (int i = 0; i < case_count; i++) {
        if (argc < 2) {
            puts(cases[i].name);
        } else if (!strcmp(argv[1], cases[i].name)) {
            alarm(timeout_s);
            cases[i].run();
            return 0;
        }
    }
    if (argc < 2) return 0;
    fprintf(stderr, "no case is named %s\n", argv[1]);
    return 2;
}
