//! What a bridge holds, which must not grow from lap to lap.

use std::{fmt, fs};

use trestle_bench::procfs;

use super::switch::sum_over_workers;
use crate::support::*;

/// Room for code that runs for the first time and for the allocator's spare pages.
const MEMORY_SLACK_KIB: u64 = 6 << 10;

/// Each pair is the supervisor's, then the control process's.
#[derive(Debug)]
pub struct Footprint {
    processes: [u32; 2],
    memory_kib: [u64; 2],
    descriptors: [usize; 2],
    buffers: i64,
}

impl Footprint {
    pub fn of(bridge: &Bridge) -> Self {
        let processes = [bridge.id(), bridge.control_id()];
        let memory = |id| ["RssAnon", "RssShmem"].map(|kind| procfs::status_number(id, kind));
        Self {
            processes,
            memory_kib: processes.map(|id| memory(id).into_iter().map(Result::unwrap).sum()),
            descriptors: processes
                .map(|id| fs::read_dir(format!("/proc/{id}/fd")).unwrap().count()),
            buffers: sum_over_workers(&bridge.show("bridge"), "buffers"),
        }
    }

    /// Waits until `bridge` holds no more than this, and returns what it holds then.
    pub fn expect_again(&self, bridge: &Bridge) -> Self {
        let mut latest = Self::of(bridge);
        let is_flat = trestle_dataplane::lab::wait_until(PATIENCE, || {
            latest = Self::of(bridge);
            latest.fits_in(self)
        });
        assert!(is_flat, "the footprint grew from {self} to {latest}");
        latest
    }

    fn fits_in(&self, first: &Self) -> bool {
        self.buffers <= first.buffers
            && (0..2).all(|process| {
                self.descriptors[process] <= first.descriptors[process]
                    && self.memory_kib[process] <= first.memory_kib[process] + MEMORY_SLACK_KIB
            })
    }
}

impl fmt::Display for Footprint {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(
            formatter,
            "processes {:?}, KiB {:?}, descriptors {:?}, {} buffers",
            self.processes, self.memory_kib, self.descriptors, self.buffers
        )
    }
}
