//! What both processes ask of the operating system.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// A clock that both processes share.
pub(crate) fn boot_clock() -> Duration {
    Duration::try_from(clock_gettime(ClockId::Boottime)).unwrap_or_default()
}

/// Lets the calling thread, but none that it starts, run ahead of busy ones when it wakes.
///
/// Both ends of the links socket ask for this. It is not a real-time class, in which a spinning
/// lock could starve its holder. Without the right to it, failover is only slower under load.
pub(crate) fn hasten_this_thread() {
    let attributes = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: libc::SCHED_OTHER as u32,
        sched_flags: libc::SCHED_FLAG_RESET_ON_FORK as u64,
        sched_nice: -15,
        sched_priority: 0,
        // From Linux 6.12, the thread with the shortest slice goes first.
        sched_runtime: 200_000,
        sched_deadline: 0,
        sched_period: 0,
    };
    // SAFETY: the kernel only reads `attributes`, which states its own size.
    unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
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
