/* Lets the test programs compile against a glibc before 2.30. There, only the library defines the calls that take a
 * clock. */
#pragma once
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <pthread.h>
#include <semaphore.h>
#include <sys/syscall.h>
#include <unistd.h>

#define FROM_THE_LIBRARY(name, ...) int name(__VA_ARGS__, clockid_t, const struct timespec *) __attribute__((weak))

__BEGIN_DECLS
FROM_THE_LIBRARY(pthread_mutex_clocklock, pthread_mutex_t *);
FROM_THE_LIBRARY(pthread_cond_clockwait, pthread_cond_t *, pthread_mutex_t *);
FROM_THE_LIBRARY(pthread_rwlock_clockrdlock, pthread_rwlock_t *);
FROM_THE_LIBRARY(pthread_rwlock_clockwrlock, pthread_rwlock_t *);
FROM_THE_LIBRARY(sem_clockwait, sem_t *);
__END_DECLS

static inline pid_t gettid(void) { return (pid_t)syscall(SYS_gettid); }
