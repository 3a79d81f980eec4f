/* What a lock call must leave alone: errno, the heap, the stack, the sandbox and idle CPUs. */
#include "any_lock.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <stddef.h>
#include <sys/prctl.h>

enum { THREADS = 4 };
static struct lock locks[3], held_mutex, held_rwlock;
static struct lock recursive = {.mutex = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP, .family = MUTEX};
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;

static void prepare(void) {
    for (int family = MUTEX; family <= RWLOCK; family++) lock_at(&locks[family], family);
    acquire(lock_at(&held_mutex, MUTEX));
    acquire(lock_at(&held_rwlock, RWLOCK));
}

static void fail_to_lock(void) {
    struct timespec limit = in_us(CLOCK_REALTIME, 50), invalid = {0, -1};
    EQUAL(try_acquire(&held_mutex), EBUSY);
    EQUAL(pthread_mutex_timedlock(&held_mutex.mutex, &invalid), EINVAL);
    EQUAL(pthread_mutex_timedlock(&held_mutex.mutex, &limit), ETIMEDOUT);
    limit = in_us(CLOCK_REALTIME, 50);
    EQUAL(pthread_rwlock_timedrdlock(&held_rwlock.rwlock, &limit), ETIMEDOUT);
    EQUAL(pthread_rwlock_timedwrlock(&held_rwlock.rwlock, &limit), ETIMEDOUT);
}

static void wait_and_wake(void) {
    struct timespec limit = in_us(CLOCK_REALTIME, 200);
    acquire(&locks[MUTEX]);
    OK(pthread_cond_signal(&cond));
    int result = pthread_cond_timedwait(&cond, &locks[MUTEX].mutex, &limit);
    CHECK(!result || result == ETIMEDOUT);
    OK(pthread_cond_broadcast(&cond));
    release(&locks[MUTEX]);
}

/* Goes down the fast, spinning, sleeping and failing paths of every family, from a thread's very first call. */
static void use_every_path(void) {
    FOR_A_WHILE(i) {
        for (int burst = 0; burst < 50; burst++) {
            for (int family = MUTEX; family <= RWLOCK; family++) count_once(&locks[family]);
            count_once(&recursive);
            OK(pthread_rwlock_rdlock(&locks[RWLOCK].rwlock));
            release(&locks[RWLOCK]);
        }
        if (i % 4 == 0) fail_to_lock();
        if (i % 4 == 1) wait_and_wake();
    }
}

static void *watch_errno(void *unused) {
    errno = EDOM;
    use_every_path();
    EQUAL(errno, EDOM);
    return unused;
}

CASE(errno_is_untouched) {
    prepare();
    in_threads(THREADS, watch_errno, NULL);
}

/* These replace glibc's allocator entry points for the whole process. */
extern void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t),
    *__libc_memalign(size_t, size_t);
static __thread volatile long allocations;

void *malloc(size_t size) { return allocations++, __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return allocations++, __libc_calloc(count, size); }
void *realloc(void *old, size_t size) { return allocations++, __libc_realloc(old, size); }
void *memalign(size_t align, size_t size) { return allocations++, __libc_memalign(align, size); }
void *aligned_alloc(size_t align, size_t size) { return memalign(align, size); }
int posix_memalign(void **out, size_t align, size_t size) { return (*out = memalign(align, size)) ? 0 : ENOMEM; }

static void *watch_the_heap(void *unused) {
    long before = allocations;
    use_every_path();
    EQUAL(allocations, before);

    /* The counter does see a shared library allocate. */
    char *text;
    CHECK(asprintf(&text, "%ld", before) > 0 && allocations > before);
    free(text);
    return unused;
}

CASE(nothing_is_allocated) {
    prepare();
    in_threads(THREADS, watch_the_heap, NULL);
}

static void *just_use_every_path(void *unused) {
    use_every_path();
    return unused;
}

CASE(the_smallest_stack_is_enough) {
    pthread_attr_t attr;
    struct waiter *threads[THREADS];
    prepare();
    OK(pthread_attr_init(&attr));
    OK(pthread_attr_setstacksize(&attr, PTHREAD_STACK_MIN));
    for (int i = 0; i < THREADS; i++) threads[i] = start_with(&attr, just_use_every_path, NULL);
    for (int i = 0; i < THREADS; i++) finish(threads[i]);
}

enum { STACK_BYTES = 256 * 1024, STACK_ALLOWANCE_BYTES = 4096 };

/* `stack` is this thread's, and started out zeroed. */
static void *measure_stack(void *stack) {
    use_every_path();
    const char *deepest = stack;
    while (!*deepest) deepest++;
    return (void *)((char *)__builtin_frame_address(0) - deepest);
}

CASE(calls_need_under_a_page_of_stack) {
    struct waiter *threads[THREADS];
    prepare();
    for (int i = 0; i < THREADS; i++) {
        pthread_attr_t attr;
        void *stack = map_bytes(STACK_BYTES, MAP_PRIVATE);
        OK(pthread_attr_init(&attr));
        OK(pthread_attr_setstack(&attr, stack, STACK_BYTES));
        threads[i] = start_with(&attr, measure_stack, stack);
    }
    for (int i = 0; i < THREADS; i++) CHECK(finish(threads[i]) < STACK_ALLOWANCE_BYTES);
}

#define ALLOW(call) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

/* Confines the calling thread. Any other system call kills the process with SIGSYS; `strace -f` names it. */
static void enter_sandbox(void) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        ALLOW(futex), ALLOW(sched_yield), ALLOW(mmap), ALLOW(munmap), ALLOW(madvise), ALLOW(gettid), ALLOW(clock_gettime),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    struct sock_fprog filter = {LENGTH(rules), rules};
    OK(prctl(PR_SET_DUMPABLE, 0, 0, 0, 0));
    OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    /* As libseccomp does it, past every function that the library exports. */
    OK(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &filter));
}

static atomic_int confined, survivors;

/* Never returns, as ending a thread takes system calls of its own. */
static void *work_in_the_sandbox(void *unused) {
    enter_sandbox();
    confined++;
    AWAIT(confined == THREADS);
    use_every_path();
    survivors++;
    for (;;) nap_us(MILLION);
    return unused;
}

CASE(only_the_documented_system_calls) {
    int status;
    pid_t trespasser = fork_child();
    if (!trespasser) {
        enter_sandbox();
        syscall(SYS_getppid);
        for (;;) nap_us(MILLION);
    }
    EQUAL(waitpid(trespasser, &status, 0), trespasser);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGSYS);

    prepare();
    for (int i = 0; i < THREADS; i++) spawn(work_in_the_sandbox, NULL);
    AWAIT(survivors == THREADS);
}

CASE(no_thread_is_started) {
    prepare();
    EQUAL(process_status("Threads:"), 1);
    line_up(&held_mutex);
    line_up(&held_rwlock);
    EQUAL(process_status("Threads:"), 3);
}

static void *read_held_rwlock(void *l) { return (void *)(long)pthread_rwlock_rdlock(&((struct lock *)l)->rwlock); }

static void *wait_forever(void *arg) {
    struct lock *l = arg;
    for (acquire(l);;) OK(pthread_cond_wait(&cond, &l->mutex));
    return NULL;
}

/* Not the spinlock: glibc's does burn CPU. */
CASE(blocked_waiters_burn_no_cpu) {
    prepare();
    for (int i = 0; i < 2; i++) {
        line_up(&held_mutex);
        line_up(&held_rwlock);
        start_blocked(read_held_rwlock, &held_rwlock);
        start_blocked(wait_forever, &locks[MUTEX]);
    }
    long wall = now_ns(CLOCK_MONOTONIC), cpu = now_ns(CLOCK_PROCESS_CPUTIME_ID);
    nap_us(200000);
    CHECK(now_ns(CLOCK_PROCESS_CPUTIME_ID) - cpu < (now_ns(CLOCK_MONOTONIC) - wall) / 10);
}
