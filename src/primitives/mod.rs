//! What is built on the lock word and the waiting contract, besides the mutex and the spinlock.

pub mod barrier;
pub mod condvar;
pub mod rwlock;
pub mod semaphore;
