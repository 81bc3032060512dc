//! A lack of file descriptors.

use std::fs;

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::{assert_one_line, assert_refused, replace_control_process, run_after};
use crate::support::*;

const CAUSE: &str = "too many open files: the limit of";

fn open_files(bridge: &Bridge) -> u64 {
    let files = fs::read_dir(format!("/proc/{}/fd", bridge.id())).unwrap();
    files.count() as u64
}

/// Sets the supervisor's soft limit, which can be raised again without privilege.
fn limit(bridge: &Bridge, files: u64) {
    let limits = Rlimit {
        current: Some(files),
        maximum: Some(1024),
    };
    prlimit(Pid::from_raw(bridge.id() as i32), Resource::Nofile, limits).unwrap();
}

#[test]
fn a_port_that_would_take_the_last_descriptors_is_refused() {
    let (mut bridge, [h1, h2, h3]) = Bridge::with_hosts();
    bridge.start("--no-stp p1 p2");
    // Too few to begin with, and then enough to attach it but too few to go on.
    for spare in [10, 14] {
        limit(&bridge, open_files(&bridge) + spare);
        assert_refused(bridge.try_cli("port add p3"), CAUSE);
        assert_eq!(bridge.link_details("p3")["promiscuity"], 0);
        replace_control_process(&bridge);
        bridge.cli(&format!("set port.p1.alias spare-{spare}"));
        h1.ping(&h2);
    }
    limit(&bridge, 1024);
    bridge.cli("port add p3");
    h1.ping(&h3);
}

#[test]
fn more_queues_cannot_take_the_last_descriptors() {
    // The sockets of 4 queues can be opened, but leave too few. Those of 16 cannot.
    for queues in [4, 16] {
        let mut bridge = Bridge::new("bridge");
        let room = "numrxqueues 16 numtxqueues 16";
        bridge.ip(&format!(
            "link add p1 {room} type veth peer name far {room}"
        ));
        bridge.run("ethtool -L p1 rx 1 tx 1");
        bridge.run("ethtool -L far rx 1 tx 1");
        bridge.start("--datapath xsk p1");
        limit(&bridge, open_files(&bridge) + 14);
        bridge.run(&format!("ethtool -L p1 rx {queues}"));
        bridge.wait_for_log(CAUSE);
        assert!(bridge.log().contains("port p1 is out of service"));
        replace_control_process(&bridge);
    }
}

#[test]
fn a_start_with_too_few_descriptors_says_so() {
    let (bridge, [_h1, _h2, _h3]) = Bridge::with_hosts();
    for files in [16, 32, 48, 56] {
        let line = format!("ulimit -n {files}");
        let mut run = Daemon::spawn(run_after(&bridge, &line, "p1 p2 p3"));
        assert_eq!(run.wait(PATIENCE).unwrap().code(), Some(1));
        assert_one_line(&run.log(), &format!("{CAUSE} {files} "));
    }
}

#[test]
fn the_supervisor_keeps_trying_while_no_control_process_can_start() {
    let (mut bridge, [_h1]) = Bridge::with_hosts();
    bridge.start("p1");
    let starve = |bridge: &Bridge| {
        let failures = || {
            bridge
                .log()
                .matches("cannot start the control process")
                .count()
        };
        let before = failures();
        limit(bridge, 3);
        bridge.signal_control(Signal::KILL);
        wait_until("a start fails", || failures() > before);
    };
    starve(&bridge);
    limit(&bridge, 1024);
    bridge.wait_for_log("the new control process has taken over");
    starve(&bridge);
    bridge.stop();
}
