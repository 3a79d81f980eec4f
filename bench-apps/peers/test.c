/* What a program relies on from the shims beyond mutual exclusion: `test adaptive` or `test nsync`, preloaded. */
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <string.h>
#include <time.h>

/* Any wait will do that is long enough to tell from none. */
enum { WAIT_NS = 20000000, SECOND_NS = 1000000000 };

static pthread_mutex_t plain = PTHREAD_MUTEX_INITIALIZER, recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;

static void times_out(pthread_mutex_t *mutex, clockid_t clock) {
    pthread_condattr_t attributes;
    pthread_cond_t cond;
    struct timespec end, now;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, clock);
    pthread_cond_init(&cond, &attributes);
    clock_gettime(clock, &end);
    end.tv_sec += (end.tv_nsec + WAIT_NS) / SECOND_NS;
    end.tv_nsec = (end.tv_nsec + WAIT_NS) % SECOND_NS;
    assert(!pthread_mutex_lock(mutex));
    while (pthread_cond_timedwait(&cond, mutex, &end) != ETIMEDOUT) continue;
    clock_gettime(clock, &now);
    assert(now.tv_sec > end.tv_sec || (now.tv_sec == end.tv_sec && now.tv_nsec >= end.tv_nsec));
    assert(!pthread_mutex_unlock(mutex) && !pthread_cond_destroy(&cond));
}

static void *write_once(void *unused) {
    assert(!pthread_rwlock_wrlock(&rwlock) && !pthread_rwlock_unlock(&rwlock));
    return unused;
}

/* On nsync, unlike glibc, a waiting writer turns new readers away. */
static void *await_writer(void *unused) {
    while (!pthread_rwlock_tryrdlock(&rwlock)) pthread_rwlock_unlock(&rwlock), sched_yield();
    return unused;
}

static void reads_again_behind_a_writer(void) {
    pthread_t writer, watcher;
    assert(!pthread_rwlock_rdlock(&rwlock));
    assert(!pthread_create(&writer, NULL, write_once, NULL) && !pthread_create(&watcher, NULL, await_writer, NULL));
    pthread_join(watcher, NULL);
    assert(!pthread_rwlock_rdlock(&rwlock) && !pthread_rwlock_unlock(&rwlock));
    assert(pthread_rwlock_trywrlock(&rwlock) == EBUSY && !pthread_rwlock_unlock(&rwlock));
    pthread_join(writer, NULL);
}

int main(int argc, char **argv) {
    assert(argc == 2);
    assert(!pthread_mutex_lock(&recursive) && !pthread_mutex_trylock(&recursive));
    assert(!pthread_mutex_unlock(&recursive) && !pthread_mutex_unlock(&recursive));
    times_out(&plain, CLOCK_REALTIME);
    times_out(&plain, CLOCK_MONOTONIC);
    times_out(&recursive, CLOCK_MONOTONIC);
    if (strcmp(argv[1], "nsync")) assert(plain.__data.__kind == PTHREAD_MUTEX_ADAPTIVE_NP);
    else reads_again_behind_a_writer();
}
