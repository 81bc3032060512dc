//! Changing a running bridge from the command line.

use std::time::Duration;

use serde_json::json;

use super::{assert_refused, column, without_loss};
use crate::support::*;

#[test]
fn ports_come_go_and_are_shut() {
    let (mut bridge, [h1, h2, h3]) = Bridge::with_hosts();
    bridge.start("--no-stp p1 p2");
    let address = bridge.show("bridge")["address"].take();

    without_loss(&h1, &h2, || {
        bridge.cli("port add p3");
        h1.ping(&h3);
        bridge.cli("port down p3");
        wait_until("h3 loses carrier", || {
            h3.link_details("eth0")["operstate"] != "UP"
        });
        bridge.cli("port up p3");
        h1.ping(&h3);
        bridge.ip("link set p3 down");
        wait_for_eq("p3's admin state", false, || {
            bridge.show("ports")[2]["admin_up"].take()
        });
        bridge.cli("port up p3");
        h1.ping(&h3);
        bridge.cli("port remove p3");
        assert!(!h1.reaches(&h3));
    });

    bridge.ip("address add 192.0.2.1/24 dev p3");
    for (command, expected) in [
        ("port add p3", "force"),
        ("port add p9", "no interface named p9"),
        ("port add p1", "already"),
        ("port add a/b", "not an interface name"),
        ("port down p3", "not a port of the bridge"),
        (
            "set port.p1.vlan 4095",
            "port.p1.vlan: 4095 is out of range",
        ),
        ("set port.p1.alias x bridge.priority 1", "bridge.priority"),
        ("set port.p1.alias", "has no value"),
        ("show ports --name other", "try --name with one of trestle"),
    ] {
        assert_refused(bridge.try_cli(command), expected);
    }
    assert_eq!(bridge.show("changes"), json!([]));

    bridge.cli("port add p3 --force");
    bridge.cli("port remove p1");
    h2.ping(&h3);
    assert_eq!(bridge.show("bridge")["address"], address);
}

#[test]
fn keys_change_what_is_forwarded() {
    let (mut bridge, [h1, h2, h3]) = Bridge::with_hosts();
    bridge.start("--no-stp p1 p2 p3");
    h1.ping(&h2);

    bridge.cli("set port.p1.vlan 10 port.p3.vlan=10 vlan.10.name users");
    h1.ping(&h3);
    assert!(!h1.reaches(&h2));
    assert_eq!(
        bridge.show("vlans")["vlans"][1],
        json!({"id": 10, "name": "users", "enabled": true, "untagged": ["p1", "p3"], "tagged": []})
    );
    bridge.cli("set port.p2.tagged_vlans 2-4094");
    let table = bridge.cli("show vlans");
    assert!(
        table.contains("11-4094") && table.lines().count() < 12,
        "{table}"
    );

    bridge.cli("unset port.p1.vlan port.p3.vlan port.p2.tagged_vlans vlan.10");
    h1.ping(&h2);
    assert_eq!(bridge.show("vlans")["vlan_aware"], false);
}

#[test]
fn static_entries_steer_frames_and_a_flush_forgets_stations() {
    let (mut bridge, [h1, h2, h3]) = Bridge::with_hosts();
    bridge.start("--no-stp p1 p2 p3");
    let (w1, w2, w3) = (h1.wire(), h2.wire(), h3.wire());
    let absent = station(9);
    let send = |number| {
        w1.send(&frame::numbered(absent, h1.mac, number));
        w1.send(&frame::numbered(Mac::BROADCAST, h1.mac, 99));
        [w2.numbers_before(99), w3.numbers_before(99)]
    };

    bridge.cli(&format!("fdb add {absent} p3"));
    assert_eq!(send(1), [vec![], vec![1]]);
    assert_refused(bridge.try_cli("port remove p3"), "depends on port p3");
    bridge.cli(&format!("fdb add {absent} --drop"));
    assert_eq!(send(2), [[0; 0]; 2]);
    bridge.cli(&format!("fdb delete {absent}"));
    assert_eq!(send(3), [[3], [3]]);
    assert_refused(
        bridge.try_cli(&format!("fdb delete {absent}")),
        "no static entry",
    );

    w2.send(&frame::numbered(Mac::BROADCAST, h2.mac, 4));
    w1.next_numbered();
    assert_eq!(column(&bridge, "fdb", "port"), json!(["p1", "p2"]));
    bridge.cli("fdb flush --port p1");
    assert_eq!(column(&bridge, "fdb", "port"), json!(["p2"]));
    bridge.cli("fdb flush");
    assert_eq!(bridge.show("fdb"), json!([]));
}

#[test]
fn an_until_timeout_entry_lasts_while_its_station_is_heard() {
    let (mut bridge, [h1]) = Bridge::with_hosts();
    bridge.configure("bridge.ageing_time = '2s'");
    bridge.start("--no-stp p1");
    let heard = h1.mac;
    let flood = h1.flood(20, move |it| frame::numbered(Mac::BROADCAST, heard, it));
    for address in [heard, station(9)] {
        bridge.cli(&format!("fdb add {address} p1 --lifetime until-timeout"));
    }
    let entries = || bridge.show("bridge")["fdb"]["static"].take();

    wait_for_eq("the static entries", 1, entries);
    holds_for(Duration::from_secs(1), "one stays", || entries() == 1);
    assert_eq!(bridge.show("fdb")[0]["mac"], json!(heard));
    drop(flood);
    bridge.cli("fdb flush");
    wait_for_eq("the static entries", 0, entries);
}

#[test]
fn a_setting_that_cannot_work_draws_a_warning_wherever_it_is_given() {
    let (mut bridge, [_h1, _h2]) = Bridge::with_hosts();
    let file = tempfile::NamedTempFile::new().unwrap();
    let check = |toml: &str| {
        std::fs::write(&file, toml).unwrap();
        bridge.try_cli(&format!("check --config {}", file.path().display()))
    };
    assert_refused(check("[[port]]\nname = 'veth*'"), "a name is not a pattern");
    let (idle, warning) = (
        "[[port]]\nname = 'p1'\npvid = 10",
        "port.p1.pvid: it gives no membership",
    );
    let checked = check(idle);
    assert!(
        checked.success && checked.stderr.contains(warning),
        "{checked:?}"
    );

    bridge.configure(idle);
    bridge.start("--no-stp p2");
    bridge.wait_for_log(warning);
    let said = bridge.cli("set port.p2.pvid 20");
    assert!(
        said.contains("port.p2.pvid") && !said.contains(warning),
        "{said}"
    );

    // An interface may really have such a name.
    bridge.ip("tuntap add veth* mode tap");
    assert_eq!(bridge.cli("port add veth* --transient"), "");
}
