/* glibc's own functions, as code reaches them by RTLD_DEEPBIND or by dlsym on libc. */
#pragma once
#include "harness.h"
#include <dlfcn.h>

static inline void *from_glibc(const char *name) {
    void *libc = dlopen("libc.so.6", RTLD_NOW | RTLD_NOLOAD);
    CHECK(libc);
    void *function = dlsym(libc, name);
    CHECK(function);
    return function;
}

#define GLIBC(name) ((__typeof__(&name))from_glibc(#name))
