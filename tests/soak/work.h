/* What the workers do. */
#pragma once
#include "meetings.h"
#include "tokens.h"

/* The lock that most calls of this round go for. */
static int hot;

static struct lock *any_lock(void) { return &locks[one_in(3) ? below(LOCK_COUNT) : hot]; }

static enum way any_way(void) { return one_in(4) ? TRY + below(3) : WAIT; }

static void count_on(struct lock *l) {
    update(l);
    me->added[l - locks]++;
}

static void visit(struct lock *l, enum way way) {
    bool reads = l->family == RWLOCK && !one_in(3);
    if (!take(l, reads, way)) return;
    if (reads) inspect(l);
    else count_on(l);
    release(l);
}

static void lock_once(void) { visit(any_lock(), any_way()); }

/* Engines change their ways under steady contention. */
static void lock_often(void) {
    for (long left = below(200); left > 0; left--) visit(&locks[hot], WAIT);
}

static void lock_two(void) {
    struct lock *a = any_lock(), *b = &locks[below(LOCK_COUNT)], *outer = a < b ? a : b, *inner = a < b ? b : a;
    if (a == b || !take(outer, false, any_way())) return;
    count_on(outer);
    if (take(inner, false, any_way())) {
        bool hand_over_hand = one_in(2);
        if (hand_over_hand) release(outer);
        count_on(inner);
        release(inner);
        if (hand_over_hand) return;
    }
    release(outer);
}

static void lock_again(void) {
    struct lock *l = any_lock();
    take(l, false, WAIT);
    if (l->family == MUTEX && l->type == PTHREAD_MUTEX_RECURSIVE) {
        CHECK(take(l, false, any_way()));
        release(l);
    } else {
        CHECK(!take(l, false, TRY));
    }
    if (l->family == MUTEX && l->type == PTHREAD_MUTEX_ERRORCHECK) EQUAL(pthread_mutex_lock(&l->mutex), EDEADLK);
    if (l->family == RWLOCK) EQUAL(pthread_rwlock_rdlock(&l->rwlock), EDEADLK);
    count_on(l);
    release(l);
    if (l->family == MUTEX && l->type == PTHREAD_MUTEX_ERRORCHECK) EQUAL(pthread_mutex_unlock(&l->mutex), EPERM);
}

static void use_a_token(void) {
    struct pool *p = &pools[one_in(3) ? below(LENGTH(pools)) : hot % LENGTH(pools)];
    if (!take_token(p)) return;
    lock_once();
    if (one_in(50)) nap_us(below(100));
    return_token(p);
}

static void sleep_cancellably_inside(void) {
    struct lock *volatile l = any_lock();
    take(l, false, WAIT);
    pthread_cleanup_push(release, l);
    count_on(l);
    usleep(below(100));
    pthread_cleanup_pop(true);
}

/* A lock in a page of its own, at an ever new address, which its last user unmaps straight after unlocking. */
static struct passing {
    struct lock lock;
    int users;
} *passing;
static pthread_mutex_t passing_guard = PTHREAD_MUTEX_INITIALIZER;

static void let_go(struct passing *p) {
    take(&p->lock, false, WAIT);
    bool is_last = !--p->users;
    update_and_release(&p->lock);
    if (is_last) OK(munmap(p, PAGE));
}

static void replace_the_passing_lock(void) {
    enum { LOWEST_PAGE = 1 << 28, PAGES = 1 << 24 }; /* far from the heap and the libraries */
    void *hint = (void *)((LOWEST_PAGE + below(PAGES)) * PAGE);
    struct passing *fresh = mmap(hint, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(fresh != MAP_FAILED);
    *fresh = (struct passing){.lock.family = locks[hot].family, .users = 1};
    init_lock(&fresh->lock);
    OK(pthread_mutex_lock(&passing_guard));
    struct passing *old = passing;
    passing = fresh;
    OK(pthread_mutex_unlock(&passing_guard));
    if (old) let_go(old);
}

static void use_the_passing_lock(void) {
    OK(pthread_mutex_lock(&passing_guard));
    struct passing *p = passing;
    take(&p->lock, false, WAIT);
    p->users++;
    release(&p->lock);
    OK(pthread_mutex_unlock(&passing_guard));
    for (long left = below(20); left > 0; left--)
        if (take(&p->lock, false, any_way())) update_and_release(&p->lock);
    let_go(p);
}

/* Its destructor locks, after the thread's function has returned or has been cancelled. */
static pthread_key_t farewell;

static void lock_at_exit(void *unused) {
    (void)unused;
    lock_once();
}

static void take_place(struct worker *w) {
    random_state = w->seed;
    w->tid = (int)syscall(SYS_gettid);
    atomic_signal_fence(memory_order_seq_cst);
    me = w;
    OK(pthread_setspecific(farewell, w));
}

static int visitor_main(void *place) {
    take_place(place);
    lock_often();
    return 0;
}

static void shield(bool is_on) {
    me->is_shielded = is_on;
    OK(pthread_setcancelstate(is_on ? PTHREAD_CANCEL_DISABLE : PTHREAD_CANCEL_ENABLE, NULL));
}

static void start_a_brief_thread(void) {
    struct worker visitor = {.seed = new_seed()};
    thrd_t thread;
    shield(true);
    EQUAL(thrd_create(&thread, visitor_main, &visitor), thrd_success);
    lock_often();
    EQUAL(thrd_join(thread, NULL), thrd_success);
    for (int i = 0; i < LOCK_COUNT; i++) me->added[i] += visitor.added[i];
    shield(false);
}

static void hold_a_meeting(void) {
    shield(true);
    meet_guests();
    shield(false);
}

enum { CHILD_THREADS = 3, CHILD_UPDATES = 300 };

static void *update_in_child(void *lock) {
    struct worker place = {.tid = (int)syscall(SYS_gettid)};
    me = &place;
    random_state = place.tid;
    for (int i = 0; i < CHILD_UPDATES; i++) {
        take(lock, false, WAIT);
        update_and_release(lock);
    }
    return NULL;
}

/* As `pthread_atfork` handlers do: the child unlocks, and uses a lock whose waiters it has not inherited. */
static void fork_inside(void) {
    struct lock *l = any_lock();
    /* glibc refuses the child's unlock of the others, or hands them to a waiter that is not there. */
    if (l->family == RWLOCK || l->is_robust || l->type) l = &locks[0];
    shield(true);
    take(l, false, WAIT);
    pid_t child = fork_child();
    long before = l->count;
    release(l);
    if (!child) {
        in_threads(CHILD_THREADS, update_in_child, l);
        EQUAL(l->count, before + CHILD_THREADS * CHILD_UPDATES);
        _exit(0);
    }
    int status;
    EQUAL(TEMP_FAILURE_RETRY(waitpid(child, &status, 0)), child);
    OK(status);
    shield(false);
}

static const struct kind WORK[] = {
    KIND(lock_once, 40000),
    KIND(lock_often, 1500),
    KIND(lock_two, 10000),
    KIND(lock_again, 3000),
    KIND(use_a_token, 10000),
    KIND(use_a_semaphore, 10000),
    KIND(hold_a_meeting, 10),
    KIND(use_the_passing_lock, 2000),
    KIND(replace_the_passing_lock, 100),
    KIND(sleep_cancellably_inside, 20),
    KIND(start_a_brief_thread, 10),
    KIND(fork_inside, 1),
    KIND(pthread_testcancel, 100),
};
_Static_assert(LENGTH(WORK) <= MAX_KINDS, "a worker counts each kind");

static atomic_bool is_round_over;

static void *worker_main(void *place) {
    take_place(place);
    while (!is_round_over) {
        int kind = choose(WORK, LENGTH(WORK));
        me->doing = WORK[kind].name;
        WORK[kind].run();
        me->done[kind]++;
    }
    me->doing = "ending";
    return NULL;
}

static void start_worker(struct worker *w) {
    w->seed = new_seed();
    w->thread = spawn(worker_main, w);
}
