//! What a subject costs while no frame comes.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::Result;
use trestle_bench::procfs;

use super::{CPU, MEMORY};
use crate::results::Reading;
use crate::setup::Setup;
use crate::testbed::Testbed;

/// Long enough to hold the work that is done once a second.
const WINDOW: Duration = Duration::from_secs(1);

pub fn idle(testbed: &Testbed, setup: &Setup) -> Result<Vec<Reading>> {
    let (before, start) = (testbed.cpu_time(), Instant::now());
    thread::sleep(if setup.quick {
        setup.trial
    } else {
        WINDOW.max(setup.trial)
    });
    let busy = testbed
        .cpu_time()
        .saturating_sub(before)
        .div_duration_f64(start.elapsed());

    let processes = testbed.running.process_ids();
    let resident_kib: Result<u64> = processes
        .iter()
        .map(|&id| procfs::status_number(id, "VmRSS"))
        .sum();
    let bytes = resident_kib? * 1024 + bpf_map_bytes(&processes);
    Ok(vec![
        Reading::new(CPU, "% of a core", 100.0 * busy),
        Reading::new(MEMORY, "MB", bytes as f64 / 1e6),
    ])
}

/// The kernel memory of the BPF maps that `processes` hold, each map counted once.
fn bpf_map_bytes(processes: &[u32]) -> u64 {
    let descriptors = processes
        .iter()
        .filter_map(|id| fs::read_dir(format!("/proc/{id}/fdinfo")).ok())
        .flatten()
        .flatten();
    let maps: BTreeMap<_, _> = descriptors
        .filter_map(|entry| {
            let field = |name| procfs::number_in(&entry.path(), name).ok();
            field("map_id").zip(field("memlock"))
        })
        .collect();
    maps.values().sum()
}
