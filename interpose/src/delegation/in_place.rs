//! What stands in for `delegation` on architectures that have no switch. No family is ever routed here.

use numalock_core::engines::Entry;
use numalock_core::platform::Linux;
use numalock_core::word::Lock;

pub fn enter(lock: Lock<Linux>) -> Entry {
    (crate::startup::route::engine().enter)(lock)
}

pub fn go_home() {}

pub fn prepare_to_cancel() {}

pub fn is_watching(_address: u64) -> bool {
    false
}

pub fn finish(_address: u64) -> bool {
    false
}
