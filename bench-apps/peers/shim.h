/* What the two shims share. They serve the programs that we measure, and are not meant for others. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>

/* A flag that glibc adds to a mutex's kind when the program asks for PTHREAD_MUTEX_NORMAL by name. */
enum { NO_ELISION = 512 };

/* x86-64 has an older set of condition variables under the same names, which dlsym may find first. */
static void *find_in_glibc(const char *name) {
    void *function = dlvsym(RTLD_NEXT, name, "GLIBC_2.3.2");
    return function ? function : dlsym(RTLD_NEXT, name);
}

/* glibc's own function. It is found on first use, since other libraries lock before our constructor would run. */
#define GLIBC(name)                                                                            \
    ({                                                                                         \
        static void *cache;                                                                    \
        void *found = __atomic_load_n(&cache, __ATOMIC_RELAXED);                               \
        if (!found) __atomic_store_n(&cache, found = find_in_glibc(#name), __ATOMIC_RELAXED);  \
        (__typeof__(&name))found;                                                              \
    })

/* A process-shared, robust or priority mutex has further flags, and so equals none of the PTHREAD_MUTEX_ types. */
static int kind_of(pthread_mutex_t *mutex) {
    return __atomic_load_n(&mutex->__data.__kind, __ATOMIC_RELAXED) & ~NO_ELISION;
}
