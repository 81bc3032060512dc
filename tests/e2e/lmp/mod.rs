//! The Link Management Protocol between two bridges.

mod backups;
mod cabling;
mod channels;
mod gate;
mod interfaces;
mod mib;
mod neighbors;

use crate::support::*;

/// `lmpObjects` and `lmpNotifications`.
const OBJECTS: &str = "1.3.6.1.2.1.10.227.1";
const TRAPS: &str = "1.3.6.1.2.1.10.227.0";
/// LMP-EXT-MIB.
const EXTENSION: &str = "1.3.6.1.3.7904";

/// Two bridges that are not running. Management link `mN` joins `10.N.0.1` to `10.N.0.2`.
fn two_bridges() -> [Bridge; 2] {
    let bridges = [Bridge::new("a"), Bridge::new("b")];
    for network in 1..=2 {
        let name = format!("m{network}");
        link(&bridges[0], &name, &bridges[1], &name);
        for (bridge, host) in bridges.iter().zip(1..) {
            bridge.ip(&format!("address add 10.{network}.0.{host}/24 dev {name}"));
        }
    }
    bridges
}

/// One field of each row of a table of `show lmp`, joined by spaces.
fn column(bridge: &Bridge, table: &str, field: &str) -> String {
    let report = bridge.show("lmp");
    let cells = report[table].as_array().unwrap().iter();
    Vec::from_iter(cells.map(|row| row[field].to_string().replace('"', ""))).join(" ")
}

#[track_caller]
fn wait_for_states(bridges: &[Bridge], table: &str, expected: &str) {
    for bridge in bridges {
        wait_for_eq(table, expected, || column(bridge, table, "state"));
    }
}

/// Kills the control process, and waits for the next.
#[track_caller]
fn kill_control(bridge: &Bridge) {
    let restarts = || {
        bridge
            .trestle
            .show("bridge")
            .ok()
            .and_then(|it| it["control_restarts"].as_u64())
    };
    let before = wait_for("the bridge answers", restarts);
    bridge.signal_control(Signal::KILL);
    wait_for_eq("the restarts", Some(before + 1), restarts);
}
