//! A log that nobody reads.

use std::{
    fs::{File, OpenOptions},
    io::{Read, Write},
    os::unix::fs::OpenOptionsExt,
};

use super::{make_pipe, replace_control_process, run_after};
use crate::{metrics::Scrape, support::*};

/// Makes a pipe for the log, and returns the line of shell that sends standard error there.
fn log_pipe(bridge: &Bridge) -> (File, String) {
    let path = bridge.trestle.path("log");
    make_pipe(&path);
    let mut options = OpenOptions::new();
    options
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK);
    let line = format!("exec 2>{}", path.display());
    (options.open(path).unwrap(), line)
}

fn fill(mut pipe: &File) {
    while pipe.write(b"\n").is_ok() {}
}

fn read_until(mut pipe: &File, text: &str) -> String {
    let mut log = Vec::new();
    wait_until(&format!("the log says {text:?}"), || {
        // It ends with an error once the pipe is empty.
        let _ = pipe.read_to_end(&mut log);
        String::from_utf8_lossy(&log).contains(text)
    });
    String::from_utf8(log).unwrap()
}

fn dropped(bridge: &Bridge) -> u64 {
    bridge.show("bridge")["log_lines_dropped"].as_u64().unwrap()
}

#[test]
fn a_full_pipe_holds_up_no_start_change_restart_or_stop() {
    let (bridge, [h1, h2]) = Bridge::with_hosts();
    let (pipe, redirect) = log_pipe(&bridge);
    fill(&pipe);
    bridge.configure("");
    let mut run = Daemon::spawn(run_after(&bridge, &redirect, "p1 p2"));
    wait_until("it answers", || bridge.try_cli("show bridge").success);
    bridge.cli("set port.p1.stp.edge true port.p2.stp.edge true");
    replace_control_process(&bridge);
    h1.ping(&h2);
    assert_eq!(dropped(&bridge), 0);

    // Each refusal quotes the name, so a few of them are more than the log keeps.
    bridge.configure(&format!("control.user = '{}'", "u".repeat(200_000)));
    wait_until("a line is dropped", || {
        assert!(!bridge.try_cli("reload").success);
        dropped(&bridge) > 0
    });
    let log = read_until(&pipe, "the log did not take them: ");
    assert!(
        log.contains("changed port.p1.stp.edge"),
        "what waited is written"
    );
    let count = dropped(&bridge);
    assert!(log.contains(&format!("did not take them: {count}\n")));
    let scraped = Scrape::of(&bridge).sum("trestle_log_lines_dropped_total", &[]);
    assert_eq!(scraped, count as f64);

    fill(&pipe);
    run.signal(Signal::TERM).unwrap();
    assert!(run.wait(PATIENCE).unwrap().success());
    assert_eq!(bridge.link_details("p1")["promiscuity"], 0);
}

#[test]
fn a_full_pipe_does_not_keep_a_failed_start_from_ending() {
    let bridge = Bridge::new("bridge");
    let (pipe, redirect) = log_pipe(&bridge);
    fill(&pipe);
    let mut run = Daemon::spawn(run_after(&bridge, &redirect, ""));
    assert_eq!(run.wait(PATIENCE).unwrap().code(), Some(1));
}

#[test]
fn both_processes_count_the_lines_that_a_closed_pipe_loses() {
    let (bridge, [_h1]) = Bridge::with_hosts();
    let (pipe, redirect) = log_pipe(&bridge);
    let _run = Daemon::spawn(run_after(&bridge, &redirect, "--no-stp p1"));
    read_until(&pipe, "is ready");
    drop(pipe);
    // A process that another test has just forked may hold the pipe a moment longer.
    wait_until("the supervisor drops a line", || {
        bridge.cli("reload");
        dropped(&bridge) > 0
    });
    let before = dropped(&bridge);
    // The supervisor logs the change, and the control process its new address.
    bridge.cli("set metrics.listen 127.0.0.1:9000");
    wait_until("both count", || dropped(&bridge) >= before + 2);
    replace_control_process(&bridge);
    wait_until("the count goes on", || dropped(&bridge) > before + 2);
}
