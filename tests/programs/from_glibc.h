/* glibc's own functions, as code reaches them by RTLD_DEEPBIND or by dlsym on libc. */
#pragma once
#include "harness.h"
#include <dlfcn.h>

static inline void *from_glibc(const char *name) {
    /* Before 2.34 the thread functions had a library of their own, through which dlsym also finds libc's. */
    void *libc = dlopen(__GLIBC_PREREQ(2, 34) ? "libc.so.6" : "libpthread.so.0", RTLD_NOW | RTLD_NOLOAD);
    CHECK(libc);
    void *function = dlsym(libc, name);
    CHECK(function);
    return function;
}

#define GLIBC(name) ((__typeof__(&name))from_glibc(#name))
