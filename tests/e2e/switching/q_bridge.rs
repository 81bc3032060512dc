//! Q-BRIDGE-MIB, through net-snmp.

use super::rig::{Rig, broadcast};
use crate::support::{
    frame::tagged,
    snmp::{Manager, SETTINGS},
    *,
};

const NUM_VLANS: &str = "1.3.6.1.2.1.17.7.1.1.4.0";
const GVRP_STATUS: &str = "1.3.6.1.2.1.17.7.1.1.5.0";
const DYNAMIC_COUNT: &str = "1.3.6.1.2.1.17.7.1.2.1.1.2";
const FDB: &str = "1.3.6.1.2.1.17.7.1.2.2.1";
const GROUP_EGRESS: &str = "1.3.6.1.2.1.17.7.1.2.3.1.2";
const NUM_DELETES: &str = "1.3.6.1.2.1.17.7.1.4.1.0";
const CURRENT: &str = "1.3.6.1.2.1.17.7.1.4.2.1";
const STATIC: &str = "1.3.6.1.2.1.17.7.1.4.3.1";
const PORT: &str = "1.3.6.1.2.1.17.7.1.4.5.1";

/// A column as `index=value` words.
fn column(manager: &Manager, oid: &str) -> Vec<String> {
    manager
        .walk(oid)
        .into_iter()
        .map(|(index, value)| format!("{index}={value}"))
        .collect()
}

/// The ports of the stations that the tests send from, whose addresses begin 02:00:00:00:00.
fn stations(manager: &Manager) -> Vec<String> {
    let mut rows = column(manager, &format!("{FDB}.2"));
    rows.retain(|row| row.contains(".2.0.0.0.0."));
    rows
}

#[test]
fn a_transparent_bridge_is_vlan_1() {
    let statics = "[[static]]\naddress = \"02:00:00:00:00:09\"\nports = [\"p2\"]\n\
        [[static]]\naddress = \"01:00:5e:01:02:03\"\nports = [\"p1\"]\n";
    let rig = Rig::start(&["", ""], &format!("{statics}{SETTINGS}"));
    let manager = Manager::new(&rig);
    rig.forwards(1, &broadcast(1, 0), &[2]);
    rig.forwards(2, &tagged(&broadcast(2, 0), 77), &[1]);

    wait_for_eq(
        "dot1qTpFdbPort",
        ["1.2.0.0.0.0.1=1", "1.2.0.0.0.0.2=2", "1.2.0.0.0.0.9=2"],
        || stations(&manager),
    );
    assert_eq!(
        [1, 9].map(|last| manager.number(&format!("{FDB}.3.1.2.0.0.0.0.{last}"))),
        [3, 5]
    );
    assert_eq!(column(&manager, DYNAMIC_COUNT), ["1=2"]);
    assert_eq!(column(&manager, &format!("{CURRENT}.3")), ["0.1=1"]);
    assert_eq!(manager.octets(&format!("{CURRENT}.5.0.1"))[0], 0xc0);
    assert_eq!(
        manager.octets(&format!("{GROUP_EGRESS}.1.1.0.94.1.2.3"))[0],
        0x80
    );

    // Writing back what was read leaves the bridge transparent.
    manager.set(&format!(
        "{PORT}.1.1 u 1 {STATIC}.2.1 x C0 {STATIC}.4.1 x C0 {STATIC}.5.1 i 1 {GVRP_STATUS} i 2"
    ));
    rig.forwards(2, &tagged(&broadcast(2, 1), 77), &[1]);
}

#[test]
fn a_vlan_made_with_snmpset_carries_traffic_and_outlives_a_restart() {
    let mut rig = Rig::start(&["", "", ""], SETTINGS);
    let manager = Manager::new(&rig);
    let plain = broadcast(1, 0);
    // Untagged ports come before egress ports here, and the row's status last.
    manager.set(&format!(
        "{STATIC}.4.30 x 80 {STATIC}.2.30 x C0 {STATIC}.1.30 s lab {PORT}.1.1 u 30 {STATIC}.2.1 x 60 {STATIC}.5.30 i 4"
    ));
    let created = manager.number(&format!("{CURRENT}.7.0.30"));
    assert_eq!(
        column(&manager, &format!("{CURRENT}.3.{created}")),
        ["1=1", "30=30"]
    );
    assert_eq!(
        manager.try_get(&format!("{CURRENT}.3.{}.30", created + 1)),
        None
    );

    for restarted in [false, true] {
        if restarted {
            rig.bridge.restart();
            rig.wait_for_links();
        }
        rig.turns(1, &plain, &[(2, &tagged(&plain, 30))]);
        rig.forwards(3, &plain, &[2]);
        rig.refuses(3, &tagged(&plain, 30), "vlan_ingress");
        assert_eq!(manager.get(&format!("{STATIC}.1.30")), "lab");
        assert_eq!(
            column(&manager, &format!("{PORT}.1")),
            ["1=30", "2=1", "3=1"]
        );
        wait_for_eq(
            "dot1qTpFdbPort",
            ["1.2.0.0.0.0.1=3", "30.2.0.0.0.0.1=1"],
            || stations(&manager),
        );
    }

    for (variables, error) in [
        (format!("{STATIC}.5.30 i 4"), "inconsistentValue"),
        (format!("{STATIC}.5.4095 i 4"), "noCreation"),
        (format!("{STATIC}.2.31 x 80"), "inconsistentName"),
        (format!("{STATIC}.2.30 x 10"), "inconsistentValue"),
        (format!("{STATIC}.3.30 x 80"), "inconsistentValue"),
        (format!("{STATIC}.4.30 x 20"), "inconsistentValue"),
        (
            format!("{STATIC}.2.30 x 00 {PORT}.1.1 u 4095"),
            "wrongValue",
        ),
        (format!("{GVRP_STATUS} i 1"), "wrongValue"),
    ] {
        assert_eq!(manager.set_fails(&variables), error, "{variables}");
    }
    rig.turns(1, &plain, &[(2, &tagged(&plain, 30))]);

    manager.set(&format!("{PORT}.3.3 i 2 {PORT}.2.3 i 2"));
    rig.turns(
        3,
        &tagged(&plain, 30),
        &[(1, &plain), (2, &tagged(&plain, 30))],
    );
    rig.refuses(3, &plain, "vlan_ingress");

    manager.set(&format!("{STATIC}.5.30 i 2"));
    rig.refuses(1, &plain, "vlan_ingress");
    assert_eq!(column(&manager, &format!("{STATIC}.5")), ["1=1", "30=2"]);
    manager.set(&format!("{STATIC}.5.30 i 1"));
    rig.turns(1, &plain, &[(2, &tagged(&plain, 30))]);

    manager.set(&format!("{STATIC}.5.30 i 6"));
    rig.refuses(1, &plain, "vlan_ingress");
    assert_eq!(column(&manager, &format!("{STATIC}.5")), ["1=1"]);
    assert_eq!(
        [NUM_VLANS, NUM_DELETES].map(|oid| manager.number(oid)),
        [1, 2]
    );
}
