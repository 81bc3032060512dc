//! Where and when threads run.

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::{Error, error::Context};

pub fn check_cpus(cpus: &[usize]) -> Result<(), Error> {
    let allowed = sched_getaffinity(None).context("cannot list the CPUs")?;
    let usable: Vec<usize> = (0..CpuSet::MAX_CPU)
        .filter(|cpu| allowed.is_set(*cpu))
        .collect();
    for (index, cpu) in cpus.iter().enumerate() {
        if !usable.contains(cpu) {
            return Err(Error::new(format!(
                "CPU {cpu} is not available to this process; choose from {usable:?}"
            )));
        }
        if cpus[..index].contains(cpu) {
            return Err(Error::new(format!(
                "CPU {cpu} is given twice; name each once"
            )));
        }
    }
    Ok(())
}

/// Keeps the calling thread on one CPU.
pub fn pin_to(cpu: usize) {
    let mut only = CpuSet::new();
    only.set(cpu);
    if let Err(error) = sched_setaffinity(None, &only) {
        tracing::warn!("a worker is not pinned to CPU {cpu}: {error}");
    }
}

/// Lets the calling thread, but none that it starts, run ahead of busy ones when it wakes.
///
/// Each thread between a lost carrier and spanning tree asks for this.
/// It is not a real-time class, in which a spinning
/// lock could starve its holder. Without the right to it, failover is only slower under load.
pub fn hasten_this_thread() {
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
