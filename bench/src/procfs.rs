//! What `/proc` says about a process.

use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};

/// The ids of a process's children.
pub fn children(parent: u32) -> Vec<u32> {
    let is_child = |&id: &u32| status_number(id, "PPid").is_ok_and(|of| of == u64::from(parent));
    all_processes().filter(is_child).collect()
}

/// The ids of every process on the machine.
pub fn all_processes() -> impl Iterator<Item = u32> {
    numbered_entries("/proc")
}

/// The ids of a process's threads.
pub fn threads(id: u32) -> Vec<u32> {
    numbered_entries(&format!("/proc/{id}/task")).collect()
}

/// The time that a process's living threads have spent on a CPU.
pub fn cpu_time(id: u32) -> Duration {
    let nanoseconds = |thread| {
        let line = fs::read_to_string(format!("/proc/{id}/task/{thread}/schedstat")).ok()?;
        line.split(' ').next()?.parse::<u64>().ok()
    };
    Duration::from_nanos(threads(id).into_iter().filter_map(nanoseconds).sum())
}

/// The first number of a field of `/proc/ID/status`.
pub fn status_number(id: u32, field: &str) -> Result<u64> {
    number_in(format!("/proc/{id}/status").as_ref(), field)
}

/// The first number after `field:` in a file of such lines.
pub fn number_in(path: &Path, field: &str) -> Result<u64> {
    let text = fs::read_to_string(path);
    let path = path.display();
    let text = text.with_context(|| format!("cannot read {path}"))?;
    text.lines()
        .find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))
        .and_then(|value| value.split_whitespace().next()?.parse().ok())
        .with_context(|| format!("{path} has no number called {field}"))
}

fn numbered_entries(directory: &str) -> impl Iterator<Item = u32> + use<> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}
