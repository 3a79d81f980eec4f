/* Preloaded, this turns every ordinary mutex into glibc's adaptive one, which spins briefly before it sleeps.
 *
 * A mutex with a static initialiser passes through no other call, so the kind is changed when it is first locked. The
 * two kinds use the lock word in the same way, which makes that safe even while another thread holds it.
 */
#include "shim.h"

int pthread_mutex_lock(pthread_mutex_t *mutex) {
    if (kind_of(mutex) == PTHREAD_MUTEX_NORMAL)
        __atomic_store_n(&mutex->__data.__kind, PTHREAD_MUTEX_ADAPTIVE_NP, __ATOMIC_RELAXED);
    return GLIBC(pthread_mutex_lock)(mutex);
}
