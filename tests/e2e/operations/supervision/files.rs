//! Files that are deleted under a running bridge.

use std::fs;

use super::{assert_one_line, replace_control_process};
use crate::support::*;

#[test]
fn a_deleted_socket_and_state_directory_are_made_again() {
    let (mut bridge, [_h1, _h2]) = Bridge::with_hosts();
    bridge.start("p1");
    let (runtime, state) = (bridge.trestle.runtime_dir(), bridge.trestle.state_dir());
    let file = state.join("state.json");
    // Moving is deleting in one step, which the bridge cannot come between.
    let delete = |path, name| fs::rename(path, bridge.trestle.path(name)).unwrap();
    let wait_for_socket = || wait_until("it answers", || bridge.try_cli("show bridge").success);

    // A change does not wait for the directory to be missed.
    delete(&state, "first");
    bridge.cli("set port.p1.alias kept");
    let saved = fs::read(&file).unwrap();

    fs::remove_file(runtime.join("trestle.sock")).unwrap();
    fs::remove_file(&file).unwrap();
    wait_for_socket();
    assert_eq!(wait_for("the file is back", || fs::read(&file).ok()), saved);

    delete(&runtime, "second");
    delete(&state, "third");
    wait_for_socket();
    assert_eq!(wait_for("the file is back", || fs::read(&file).ok()), saved);
    assert_eq!(bridge.show("bridge")["control_restarts"], 0);
    assert_one_line(
        &bridge.start_fails("--name b p2"),
        "another bridge is using",
    );
    assert!(
        fs::File::open(runtime.join("trestle.lock"))
            .unwrap()
            .try_lock()
            .is_err()
    );

    replace_control_process(&bridge);
    bridge.restart();
    assert_eq!(bridge.show("config")["port"][0]["alias"], "kept");
}

#[test]
fn a_bridge_that_has_taken_the_name_meanwhile_keeps_it() {
    let (mut bridge, [_h1, _h2]) = Bridge::with_hosts();
    bridge.start("p1");
    bridge.signal(Signal::STOP);
    fs::remove_dir_all(bridge.trestle.runtime_dir()).unwrap();
    let mut command = bridge.trestle.command("run p2 --state-dir");
    command.arg(bridge.trestle.path("other"));
    let other = Daemon::spawn(command);
    other.wait_for_log("is ready");

    bridge.signal(Signal::CONT);
    bridge.wait_for_log("a bridge named trestle is already running");
    bridge.stop();
    assert_eq!(bridge.show("bridge")["supervisor_pid"], other.id());
}
