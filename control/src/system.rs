//! What both processes ask of the operating system.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// A clock that both processes share.
pub(crate) fn boot_clock() -> Duration {
    Duration::try_from(clock_gettime(ClockId::Boottime)).unwrap_or_default()
}

/// Reading or comparing a large configuration takes many times its size for a moment, and the C
/// library would keep that for good.
pub(crate) fn release_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it touches only memory that has been freed.
    unsafe {
        libc::malloc_trim(0);
    }
}
