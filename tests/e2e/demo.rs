//! `trestle demo`, which makes its own namespaces.

use std::{fs, process::Command};

use tempfile::TempDir;

use crate::support::*;

/// Starts the demo with all of its files in one new directory.
fn start(arguments: &str) -> (Daemon, TempDir) {
    let directory = tempfile::tempdir().unwrap();
    let mut command = Command::new(TRESTLE);
    command
        .arg("demo")
        .args(arguments.split_whitespace())
        .current_dir(directory.path());
    command.env("TMPDIR", directory.path());
    (Daemon::spawn(command), directory)
}

fn names_in(directory: impl AsRef<std::path::Path>) -> Vec<String> {
    let entries = fs::read_dir(directory).into_iter().flatten();
    entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect()
}

fn namespaces(demo: &Daemon) -> usize {
    let prefix = format!("trestle-{}-", demo.id());
    names_in("/run/netns")
        .iter()
        .filter(|name| name.starts_with(&prefix))
        .count()
}

#[track_caller]
fn assert_ends_cleanly(mut demo: Daemon) {
    assert!(demo.wait(PATIENCE).unwrap().success());
    assert_eq!(namespaces(&demo), 0);
}

#[test]
fn the_demo_shows_its_ring_and_a_failover_and_cleans_up() {
    let (demo, directory) = start("--svg ring.svg");
    demo.wait_for_log("namespaces are gone");
    let said = demo.log();
    for expected in [
        "5 received",
        "02:00:00:00:00:03",
        "sw1 (10.99.1.1, root)",
        "6 nodes, 6 links, 1 blocked",
        "Traffic stopped for",
        "0 blocked, 1 down",
        "--stay",
    ] {
        assert!(said.contains(expected), "no {expected:?}");
    }
    assert_ends_cleanly(demo);
    assert_eq!(names_in(directory.path()), ["ring.svg"]);
}

#[test]
fn the_demo_stays_until_ctrl_c_and_its_suggestions_work() {
    let (demo, _directory) = start("--stay");
    demo.wait_for_log("Press Ctrl-C");
    let said = demo.log();
    let suggestions: Vec<_> = said
        .lines()
        .filter_map(|line| line.strip_prefix("  sudo "))
        .collect();
    assert!(suggestions.len() >= 5);
    for suggestion in suggestions {
        let line = suggestion.replace(" ping ", " ping -c 1 -w 20 ");
        let outcome = Outcome::of(Command::new("env").args(line.split(' ')));
        assert!(outcome.success, "{line}: {outcome:?}");
    }
    demo.signal(Signal::INT).unwrap();
    assert_ends_cleanly(demo);
}

#[test]
fn the_demo_cleans_up_when_stopped_half_built() {
    let (demo, directory) = start("");
    wait_until("the demo has begun", || namespaces(&demo) > 0);
    demo.signal(Signal::TERM).unwrap();
    assert_ends_cleanly(demo);
    assert_eq!(names_in(directory.path()), [""; 0]);
}
