//! What outlives a restart.

use std::{fs, os::unix::fs::PermissionsExt};

use serde_json::json;

use super::{assert_one_line, assert_refused, column};
use crate::support::*;

#[test]
fn changes_numbers_and_the_address_outlive_a_kill() {
    let (mut bridge, [h1, h2, h3, _h4]) = Bridge::with_hosts();
    bridge.configure("bridge.priority = 4096");
    bridge.start("--no-stp p2 p1");
    for command in [
        "port add p3",
        "port add p4",
        "set port.p1.isolated true port.p2.isolated true port.p1.alias uplink",
        "set bridge.priority 8192 bridge.ageing_time 90s snmp.write_community s3cret",
        "fdb add 02:00:00:00:01:01 p1",
        "fdb add 02:00:00:00:01:02 p1 --lifetime until-reset",
    ] {
        bridge.cli(command);
    }
    let address = bridge.show("bridge")["address"].take();
    bridge.kill();
    bridge.ip("link delete p4");
    bridge.configure("bridge.priority = 12288");
    bridge.start("--no-stp p1 p2");

    assert_eq!(
        column(&bridge, "ports", "name"),
        json!(["p2", "p1", "p3", "p4"])
    );
    assert_eq!(
        column(&bridge, "ports", "alias"),
        json!(["", "uplink", "", ""])
    );
    assert_eq!(column(&bridge, "fdb", "mac"), json!(["02:00:00:00:01:01"]));
    let shown = bridge.show("bridge");
    assert_eq!(
        ["address", "priority", "ageing_seconds"].map(|key| shown[key].clone()),
        [address, json!(12288), json!(90)]
    );
    bridge.wait_for_log("dropped the saved change to bridge.priority");
    h1.ping(&h3);
    assert!(!h1.reaches(&h2));

    let state = fs::metadata(bridge.trestle.state_dir().join("state.json")).unwrap();
    assert_eq!(state.permissions().mode() & 0o077, 0);
    let shown = bridge.cli("show config") + &bridge.cli("show changes") + &bridge.log();
    assert!(shown.contains("write_community") && !shown.contains("s3cret"));

    bridge.cli("reload --discard-changes");
    assert_eq!(column(&bridge, "ports", "name"), json!(["p2", "p1"]));
    h1.ping(&h2);
}

#[test]
fn a_damaged_state_file_stops_the_start_and_is_kept() {
    let (bridge, [_h1]) = Bridge::with_hosts();
    let path = bridge.trestle.state_dir().join("state.json");
    fs::create_dir(bridge.trestle.state_dir()).unwrap();
    for (text, expected) in [
        (r#"{"version": 1, "addr"#, "truncated"),
        (r#"{"version": 99}"#, "newer version 99"),
    ] {
        fs::write(&path, text).unwrap();
        assert_one_line(&bridge.start_fails("p1"), expected);
        assert_eq!(fs::read_to_string(&path).unwrap(), text);
    }
}

#[test]
fn a_full_disk_refuses_a_change_and_loses_none() {
    let (mut bridge, [_h1, _h2]) = Bridge::with_hosts();
    let state_dir = bridge.trestle.state_dir();
    fs::create_dir(&state_dir).unwrap();
    // The small disk is in a mount namespace that ends with the bridge.
    let script = r#"mount -t tmpfs -o size=64k none "$1" && exec "$0" run --state-dir "$1" p1"#;
    let mut command = bridge.command("unshare");
    command
        .args(["--mount", "sh", "-c", script, TRESTLE])
        .arg(&state_dir);
    command.env("TRESTLE_RUNTIME_DIR", bridge.trestle.runtime_dir());
    bridge.trestle.start_command(command).unwrap();
    let disk = format!("/proc/{}/root{}", bridge.id(), state_dir.display());
    let saved = || fs::read_to_string(format!("{disk}/state.json")).unwrap();

    bridge.cli("set port.p1.alias kept");
    let before = saved();
    fs::write(format!("{disk}/filler"), [0; 1 << 16]).unwrap_err();
    assert_refused(bridge.try_cli("port add p2"), "No space left");
    assert_eq!(column(&bridge, "ports", "alias"), json!(["kept"]));
    assert_eq!(saved(), before);

    fs::remove_file(format!("{disk}/filler")).unwrap();
    bridge.cli("port add p2");
    assert!(saved().contains("kept") && saved().contains("p2"));
}

#[test]
fn a_saved_change_that_leaves_no_address_to_listen_on_does_not_stop_the_start() {
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    bridge.configure(
        "port = [{ name = 'mgmt', local = true, addresses = '10.9.0.10/24' }]
        snmp = { listen = '10.9.0.10:161', read_community = 'in-band' }
        metrics.listen = '10.9.0.10:9942'
        lmp.listen = '10.9.0.10'",
    );
    bridge.start("--no-stp p1 p2");
    let assert_warns = |said: String| {
        for table in ["snmp", "metrics", "lmp"] {
            let warning = format!("{table}.listen: this machine lacks the address 10.9.0.10");
            assert!(said.contains(&warning), "{said}");
        }
    };
    assert_warns(bridge.cli("set port.mgmt.addresses 10.9.0.11/24"));
    assert_eq!(bridge.cli("set port.p1.alias desk"), "");
    assert_warns(bridge.cli("reload"));

    bridge.restart();
    h1.ping(&h2);
    for fault in [
        "cannot listen for SNMP",
        "cannot serve metrics",
        "LMP cannot listen",
    ] {
        bridge.wait_for_log(fault);
    }
    bridge.ip("address add 10.9.0.10/24 dev mgmt");
    wait_until("each service has taken the address", || {
        let sockets = bridge.run("ss -lntu");
        let is_bound = |port| sockets.contains(&format!("10.9.0.10:{port}"));
        [161, 701, 9942].into_iter().all(is_bound)
    });
    assert_one_line(
        &bridge.cli("set metrics.listen 10.9.0.99:9942"),
        "lacks the address 10.9.0.99",
    );
}
