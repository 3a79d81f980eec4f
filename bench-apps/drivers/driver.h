/* What the drivers share: arguments, errors, and a team of threads that splits the work. */
#include <pthread.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_THREADS = 4096, MAX_OPERATIONS = 1000000000 };

__attribute__((noreturn, format(printf, 1, 2))) static void die(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    _Exit(1); /* Other threads may still be in the database, so no destructor may run. */
}

static uint32_t count_argument(const char *name, const char *text, long most) {
    char *end;
    long value = strtol(text, &end, 10);
    if (*end || value < 1 || value > most) die("%s must be a number from 1 to %ld, not \"%s\"", name, most, text);
    return value;
}

/* A hash. Every value and every choice derives from it, so any answer can be checked without a second copy. */
static uint32_t scramble(uint64_t x) {
    x = (x + 1) * 0x9e3779b97f4a7c15;
    return (x ^ x >> 29) * 0xbf58476d1ce4e5b9 >> 32;
}

struct share {
    pthread_t thread;
    void (*operation)(uint32_t);
    uint32_t next, step, end, done;
};

static void *do_share(void *argument) {
    struct share *share = argument;
    uint32_t done = 0;
    for (uint32_t i = share->next; i < share->end; i += share->step, done++) share->operation(i);
    share->done = done;
    return NULL;
}

/* Deals operations 0 to `operations` - 1 out to `threads` threads, and prints how many they did. */
static void run_team(uint32_t threads, uint32_t operations, void (*operation)(uint32_t)) {
    static struct share team[MAX_THREADS];
    uint32_t done = 0;
    for (uint32_t i = 0; i < threads; i++) {
        team[i] = (struct share){.operation = operation, .next = i, .step = threads, .end = operations};
        int error = pthread_create(&team[i].thread, NULL, do_share, &team[i]);
        if (error) die("cannot start thread %u: %s", i, strerror(error));
    }
    for (uint32_t i = 0; i < threads; i++) {
        pthread_join(team[i].thread, NULL);
        done += team[i].done;
    }
    printf("%u operations\n", done);
}
