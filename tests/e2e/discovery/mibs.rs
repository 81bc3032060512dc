//! The writable objects, and the MIB files.

use std::process::Command;

use super::*;
use crate::support::snmp::{self, Manager};

/// A running bridge with hosts on p1 and p2, which takes Sets.
fn rig() -> (Bridge, [Host; 2], Manager) {
    let (mut bridge, hosts) = Bridge::with_hosts();
    bridge.configure(&format!(
        "discovery.management_addresses = ['192.0.2.1', '192.0.2.2']\n{}",
        snmp::SETTINGS
    ));
    bridge.start("p1 p2");
    let manager = Manager::new(&bridge);
    (bridge, hosts, manager)
}

/// The OID of a column of a row of ptopoConnTable on p1.
fn connection(manager: &Manager, id: u32) -> impl Fn(u32) -> String + use<> {
    let names = manager.walk("1.3.6.1.2.1.47.1.1.1.1.7");
    let (entity, _) = names.into_iter().find(|(_, name)| name == "p1").unwrap();
    move |column| format!("{PTOPO_MIB}.1.1.1.{column}.0.1.{entity}.{id}")
}

#[test]
fn settings_change_what_is_sent_and_outlast_a_restart_with_new_ifindexes() {
    let (mut bridge, [h1, h2], manager) = rig();
    let suppress = |bridge: &Bridge| format!("{PDP_MIB}.1.6.1.4.1.1.{}", bridge.ifindex("p2"));
    let settings = [
        (format!("{LLDP_MIB}.1.1.0"), 7),
        (format!("{LLDP_MIB}.1.2.0"), 3),
        (format!("{LLDP_MIB}.1.3.0"), 1),
        (format!("{LLDP_MIB}.1.4.0"), 1),
        (format!("{LLDP_MIB}.1.6.1.2.2"), 2),
        (format!("{PDP_MIB}.1.3.0"), 9),
        (format!("{PDP_MIB}.1.4.0"), 5),
        (format!("{PTOPO_MIB}.3.2.0"), 900),
    ];
    let wire = h1.wire();
    for (oid, value) in &settings {
        manager.set(&format!("{oid} i {value}"));
        assert_eq!(manager.set_fails(&format!("{oid} i 0")), "wrongValue");
    }
    wire.expect("the new TTL", |frame| {
        has_type(frame, PDP) && ttl_of(frame) == 45
    });
    let (only_system_name, only_p2) = ("40", "40");
    manager.set(&format!(
        "{LLDP_MIB}.1.6.1.4.1 x {only_system_name} {LLDP_MIB}.1.7.1.1.1.4.192.0.2.1 x {only_p2}"
    ));
    manager.set(&format!("{} i 4", suppress(&bridge)));
    assert_eq!(
        manager.set_fails(&format!("{PDP_MIB}.1.6.1.4.1.1.9999 i 4")),
        "noCreation"
    );
    let row = connection(&manager, 50);
    manager.set(&format!(
        "{} s printer {} s lan {} i 1 {} i 4",
        row(6),
        row(8),
        row(14),
        row(16)
    ));
    let fleeting = connection(&manager, 51);
    manager.set(&format!(
        "{} s guest {} s lan {} i 4",
        fleeting(6),
        fleeting(8),
        fleeting(16)
    ));

    let old_row = suppress(&bridge);
    bridge.stop();
    for (host, port) in [(&h2, "p2"), (&h1, "p1")] {
        bridge.ip(&format!("link delete {port}"));
        host.plug_into(&bridge, port);
    }
    let wires = [h1.wire(), h2.wire()];
    bridge.start_again();

    for (oid, value) in &settings {
        assert_eq!(manager.number(oid), *value, "{oid}");
    }
    assert_eq!(
        (
            manager.try_get(&old_row),
            manager.number(&suppress(&bridge))
        ),
        (None, 1)
    );
    expect_neighbors(&bridge, &["p1 manual printer"]);
    for (port, name) in [(1, "p1"), (2, "p2")] {
        let ifindex = manager.number(&format!("1.3.6.1.2.1.17.1.4.1.2.{port}"));
        assert_eq!(
            [
                manager.get(&format!("{LLDP_MIB}.3.7.1.3.{port}")),
                manager.get(&format!("1.3.6.1.2.1.31.1.1.1.1.{ifindex}"))
            ],
            [name; 2]
        );
    }
    let sent = wires[0].expect("LLDP", |frame| has_type(frame, LLDP));
    assert_eq!(
        tshark(
            &[sent],
            "",
            &["lldp.tlv.type", "lldp.time_to_live", "lldp.mgn.addr.ip4"]
        ),
        [["1,2,3,5,8,127,127,0", "21", "192.0.2.2"]]
    );
    assert!(
        !wires[1]
            .drain()
            .iter()
            .any(|frame| has_type(frame, LLDP) || has_type(frame, PDP))
    );

    manager.set(&format!("{} i 6", suppress(&bridge)));
    wires[1].expect("PDP once more", |frame| has_type(frame, PDP));
    manager.set(&format!("{PDP_MIB}.1.1.0 i 2"));
    assert_eq!(manager.number(&format!("{PDP_MIB}.1.2.0")), 2);
    wires[1].expect("a goodbye", |frame| {
        has_type(frame, PDP) && ttl_of(frame) == 0
    });
}

#[test]
fn connection_rows_obey_row_status_and_age_out_unless_static() {
    let (bridge, [h1, _h2], manager) = rig();
    let row = connection(&manager, 9);
    assert_eq!(
        manager.set_fails(&format!("{} i 4", row(16))),
        "inconsistentValue"
    );
    manager.set(&format!("{} i 5", row(16)));
    assert_eq!(manager.number(&row(16)), 3);
    assert_eq!(
        manager.set_fails(&format!("{} s {}", row(6), "x".repeat(33))),
        "wrongLength"
    );
    manager.set(&format!(
        "{} i 4 {} x 0200000000ff {} s lan {} i 1 {} x c0000207",
        row(5),
        row(6),
        row(8),
        row(10),
        row(11)
    ));
    assert_eq!(manager.number(&row(16)), 2);
    expect_neighbors(&bridge, &[]);
    manager.set(&format!("{} i 1", row(16)));
    expect_neighbors(&bridge, &["p1 manual 02:00:00:00:00:ff"]);
    assert_eq!(
        [manager.get(&row(9)), manager.get(&row(11))],
        ["0.0", "C0 00 02 07"]
    );
    assert_eq!(
        manager.set_fails(&format!("{} s other", row(8))),
        "inconsistentValue"
    );

    let learned = connection(&manager, 1);
    h1.wire().send(&lldp("a", "x", 600, &[]));
    wait_until("the learned row is there", || {
        manager.try_get(&learned(16)).is_some()
    });
    assert_eq!(
        manager.set_fails(&format!("{} s other", learned(8))),
        "inconsistentValue"
    );
    manager.set(&format!("{} i 6", learned(16)));
    expect_neighbors(&bridge, &["p1 manual 02:00:00:00:00:ff"]);

    let lasting = connection(&manager, 10);
    manager.set(&format!(
        "{} s printer {} s lan {} i 1 {} i 4",
        lasting(6),
        lasting(8),
        lasting(14),
        lasting(16)
    ));
    manager.set(&format!("{PTOPO_MIB}.3.2.0 i 1"));
    expect_neighbors(&bridge, &["p1 manual printer"]);
    assert_eq!(
        [2, 3, 5].map(|object| manager.number(&format!("{PTOPO_MIB}.2.{object}.0"))),
        [3, 2, 1]
    );
    wait_until("the index is free again", || {
        manager
            .try_run("snmpset", &format!("{} i 5", row(16)))
            .success
    });
}

#[test]
fn the_257th_connection_of_a_port_is_refused() {
    let (_bridge, _hosts, manager) = rig();
    let create = |id: &u32| format!("{PTOPO_MIB}.1.1.1.16.0.1.101.{id} i 5 ");
    for batch in Vec::from_iter(1..=256).chunks(32) {
        manager.set(&batch.iter().map(create).collect::<String>());
    }
    assert_eq!(manager.set_fails(&create(&257)), "resourceUnavailable");
}

#[test]
fn the_addresses_of_a_wildcard_agent_are_the_first_of_each_family() {
    let (mut bridge, [_h1]) = Bridge::with_hosts();
    bridge.enable_ipv6(&["lo"]);
    bridge.ip("address add 192.0.2.1 peer 192.0.2.2 dev lo");
    bridge.ip("address add 2001:db8::1 dev lo nodad");
    bridge.configure("snmp = { listen = ['0.0.0.0:161', '[::]:161'], read_community = 'public' }");
    bridge.start("p1");
    let loopback = |index: &str| (index.to_owned(), "1".to_owned());
    assert_eq!(
        Manager::new(&bridge).walk(&format!("{LLDP_MIB}.3.8.1.5")),
        ["1.4.192.0.2.1", "2.16.32.1.13.184.0.0.0.0.0.0.0.0.0.0.0.1"].map(loopback)
    );
}

#[test]
#[cfg_attr(not(shared), ignore = "needs ../shared")]
fn the_shipped_mibs_are_clean_under_smilint() {
    let path = snmp::mib_path();
    for module in ["PDP-MIB", "PDP-DATA-MIB"] {
        let outcome = Outcome::of(
            Command::new("smilint")
                .env("SMIPATH", &path)
                .args(["-l", "6", module]),
        );
        assert!(outcome.success && outcome.stderr.is_empty(), "{outcome:?}");
    }
}
