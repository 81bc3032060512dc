//! BRIDGE-MIB and RSTP-MIB, through net-snmp's tools.

use std::collections::BTreeMap;
use std::time::Duration;

use trestle_bench::frame::{self, station};
use trestle_dataplane::Mac;

use crate::support::snmp::{Manager, SETTINGS, TrapReceiver};
use crate::support::*;

const BASE: &str = "1.3.6.1.2.1.17.1";
const STP: &str = "1.3.6.1.2.1.17.2";
const TP: &str = "1.3.6.1.2.1.17.4";
const STATIC: &str = "1.3.6.1.2.1.17.5.1.1";
const NEW_ROOT: &str = "1.3.6.1.2.1.17.0.1";
const TOPOLOGY_CHANGE: &str = "1.3.6.1.2.1.17.0.2";
const IF_NAME: &str = "1.3.6.1.2.1.31.1.1.1.1";

fn index(address: Mac) -> String {
    address.0.map(|octet| octet.to_string()).join(".")
}

/// Three hosts on a bridge without spanning tree.
fn rig() -> (Bridge, [Host; 3], Manager) {
    let (mut bridge, hosts) = Bridge::with_hosts();
    bridge.configure(SETTINGS);
    bridge.start("--no-stp p3 p1 p2");
    let manager = Manager::new(&bridge);
    (bridge, hosts, manager)
}

#[test]
fn a_poller_finds_the_interface_of_each_station() {
    let (bridge, [h1, h2, h3], manager) = rig();
    h1.ping(&h2);
    h1.ping(&h3);
    for (host, name, number) in [(&h3, "p3", "1"), (&h1, "p1", "2"), (&h2, "p2", "3")] {
        let row = index(host.mac);
        wait_for_eq("the station's port", Some(number.to_owned()), || {
            manager.try_get(&format!("{TP}.3.1.2.{row}"))
        });
        assert_eq!(manager.get(&format!("{TP}.3.1.3.{row}")), "3", "learned");
        let ifindex = manager.get(&format!("{BASE}.4.1.2.{number}"));
        assert_eq!(ifindex, bridge.ifindex(name).to_string());
        assert_eq!(manager.get(&format!("{IF_NAME}.{ifindex}")), name);
    }
    assert_ne!(
        bridge.ifindex("p3"),
        1,
        "this test needs ifIndexes unlike the port numbers"
    );
    assert_eq!(
        manager.get(&format!("{TP}.3.1.3.{}", index(bridge.mac_of("p1")))),
        "4",
        "self"
    );

    let address = manager.octets(&format!("{BASE}.1.0")).try_into().unwrap();
    assert_eq!(bridge.show("bridge")["address"], Mac(address).to_string());
    assert_eq!(
        [2, 3].map(|object| manager.number(&format!("{BASE}.{object}.0"))),
        [3, 2]
    );

    // Frames to their own port are filtered, and those longer than the way out are too long.
    bridge.ip("link set p2 mtu 1000");
    wait_for_eq("dot1dTpPortMaxInfo", 1000, || {
        manager.number(&format!("{TP}.4.1.2.3"))
    });
    let wire = h1.wire();
    for number in 0..5 {
        wire.send(&frame::numbered(h1.mac, h1.mac, number));
        wire.send(&frame::sized(h2.mac, h1.mac, number, 1400));
    }
    wait_for_eq("dot1dTpPortInDiscards", 5, || {
        manager.number(&format!("{TP}.4.1.5.2"))
    });
    wait_for_eq("dot1dBasePortMtuExceededDiscards", 5, || {
        manager.number(&format!("{BASE}.4.1.5.3"))
    });
}

#[test]
fn frames_that_waited_for_a_stopped_worker_are_counted_as_delayed() {
    let (bridge, [h1, _h2, _h3], manager) = rig();
    bridge.signal(Signal::STOP);
    let flood = h1.flood(100, |number| {
        frame::numbered(Mac::BROADCAST, station(1), number)
    });
    // Longer than a frame may wait. A late wake-up only makes it longer.
    std::thread::sleep(Duration::from_secs(2));
    flood.stop().unwrap();
    bridge.signal(Signal::CONT);

    let if_in_discards = format!("1.3.6.1.2.1.2.2.1.13.{}", bridge.ifindex("p1"));
    wait_until("both MIBs show the drops", || {
        let drops = bridge.counter("p1", "drops/delay_exceeded") as i64;
        let shown = [&format!("{BASE}.4.1.4.2"), &if_in_discards].map(|oid| manager.number(oid));
        drops > 0 && shown == [drops; 2]
    });
    assert_eq!(manager.number(&format!("{BASE}.4.1.4.1")), 0);
}

#[test]
fn addresses_that_found_no_room_stay_counted_when_their_port_leaves() {
    let (mut bridge, [h1, _h2]) = Bridge::with_hosts();
    bridge.configure("dataplane.fdb_size = 64\nport = [{ name = 'p1' }, { name = 'p2' }]");
    bridge.start("--no-stp");
    let manager = Manager::new(&bridge);
    let discards = || manager.number(&format!("{TP}.1.0")) as u64;
    let overfill = || {
        let wire = h1.wire();
        for number in 100..200 {
            wire.send(&frame::numbered(Mac::BROADCAST, station(number), number));
        }
        let count = |name| bridge.counter("p1", name);
        wait_for_eq("the stations", 100, || count("learned") + count("fdb_full"));
        count("fdb_full")
    };
    let first = overfill();
    assert!(first > 0);
    assert_eq!(discards(), first);
    bridge.cli("port remove p1");
    assert_eq!(discards(), first);
    bridge.cli("port add p1");
    bridge.wait_until_forwarding();
    let second = overfill();
    assert_eq!(discards(), first + second);
}

#[test]
fn oids_increase_while_stations_are_learned_moved_and_flushed() {
    const STATIONS: u32 = 10_000;
    let (bridge, [h1, h2, _], manager) = rig();
    let [from_h1, from_h2] = [&h1, &h2].map(|host| {
        // To the sender itself, so that nothing is forwarded.
        let sink = host.mac;
        host.wire().send(&frame::numbered(sink, sink, 0));
        move |number: u32| frame::numbered(sink, station(1000 + number % STATIONS * 7919), number)
    });
    let rows_on = |port: &str| {
        manager
            .walk(&format!("{TP}.3.1.2"))
            .iter()
            .filter(|(_, on)| on == port)
            .count()
    };

    // The walk itself fails if an OID does not increase.
    let floods = [h1.flood(20_000, from_h1), h2.flood(13_000, from_h2)];
    wait_until("stations move between ports", || {
        bridge.show("ports")[2]["moved"].as_u64() > Some(1000)
    });
    std::thread::scope(|scope| {
        let walks = scope.spawn(|| (0..3).map(|_| rows_on("2")).sum::<usize>());
        while !walks.is_finished() {
            bridge.cli("fdb flush --port p2");
        }
        assert!(walks.join().unwrap() > 0);
    });

    let [_staying, leaving] = floods;
    leaving.stop().unwrap();
    let own_and_host = 2;
    wait_for_eq("the rows on p1", STATIONS as usize + own_and_host, || {
        rows_on("2")
    });
}

/// The hosts that a frame from `from` to `to` reaches.
#[track_caller]
fn reached(hosts: &[Host; 3], from: &Host, to: Mac) -> Vec<u8> {
    let others = hosts.iter().filter(|host| host.number != from.number);
    let wires: BTreeMap<_, _> = others.map(|host| (host.number, host.wire())).collect();
    let sender = from.wire();
    sender.send(&frame::numbered(to, from.mac, 1));
    sender.send(&frame::numbered(station(999), from.mac, 2));
    wires
        .into_iter()
        .filter(|(_, wire)| wire.numbers_before(2) == [1])
        .map(|(number, _)| number)
        .collect()
}

#[test]
fn static_entries_govern_forwarding_for_as_long_as_their_status_says() {
    let (mut bridge, hosts, manager) = rig();
    let [h1, h2, _] = &hosts;
    let (unicast, group) = (station(50), Mac([1, 0, 0x5e, 0x7f, 0, 1]));
    let row = |address, receive_port: u8| format!("{}.{receive_port}", index(address));

    // The ports are p3, p1, p2, so bit 0x80 is h3 and 0x20 is h2.
    let (permanent, from_h2, until_reset) = (row(unicast, 0), row(unicast, 3), row(group, 0));
    manager.set(&format!("{STATIC}.3.{permanent} x 80"));
    manager.set(&format!(
        "{STATIC}.4.{from_h2} i 1 {STATIC}.3.{from_h2} x 40"
    ));
    manager.set(&format!(
        "{STATIC}.3.{until_reset} x 20 {STATIC}.4.{until_reset} i 4"
    ));
    assert_eq!(reached(&hosts, h1, unicast), [3]);
    assert_eq!(reached(&hosts, h2, unicast), [1]);
    assert_eq!(reached(&hosts, h1, group), [2]);
    assert_eq!(manager.octets(&format!("{STATIC}.3.{permanent}")), [0x80]);
    wait_for_eq("dot1dTpFdbStatus", Some("5".to_owned()), || {
        manager.try_get(&format!("{TP}.3.1.3.{}", index(unicast)))
    });

    for (refused, error) in [
        (format!("{STATIC}.4.{permanent} i 6"), "wrongValue"),
        (format!("{STATIC}.2.{permanent} i 1"), "inconsistentValue"),
        (
            format!("{STATIC}.4.{} i 3", row(unicast, 9)),
            "inconsistentName",
        ),
        (
            format!("{STATIC}.4.{} i 3", row(Mac::BRIDGE_GROUP, 0)),
            "noCreation",
        ),
    ] {
        assert_eq!(manager.set_fails(&refused), error);
    }

    bridge.restart();
    let statuses = || manager.walk(&format!("{STATIC}.4"));
    assert_eq!(
        statuses(),
        [
            (permanent.clone(), "3".into()),
            (from_h2.clone(), "1".into())
        ]
    );
    assert_eq!(reached(&hosts, h1, unicast), [3]);
    assert_eq!(reached(&hosts, h1, group), [2, 3]);

    manager.set(&format!(
        "{STATIC}.4.{from_h2} i 2 {STATIC}.3.{from_h2} x ff"
    ));
    assert_eq!(reached(&hosts, h2, unicast), [3]);

    manager.set(&format!("{TP}.2.0 i 10 {STATIC}.4.{permanent} i 5"));
    assert_eq!(bridge.show("bridge")["ageing_seconds"], 10);
    assert_eq!(reached(&hosts, h1, unicast), [3]);
    bridge.cli("set bridge.ageing_time 1s");
    wait_until("the entry ages out", || statuses().is_empty());
    assert_eq!(reached(&hosts, h1, unicast), [2, 3]);
}

#[test]
fn the_tree_is_read_and_steered_through_snmp() {
    let (mut bridge, [host]) = Bridge::with_hosts();
    let mut peer = Bridge::new("peer");
    link(&bridge, "p2", &peer, "p1");
    link(&bridge, "p3", &peer, "p2");
    peer.configure("bridge.priority = 4096");
    peer.start("p1 p2");
    let traps = TrapReceiver::start(&bridge);
    bridge.configure(SETTINGS);
    bridge.start("p1 p2 p3");
    let manager = Manager::new(&bridge);
    let expect = |object: &str, value: i64| {
        wait_for_eq(object, value, || manager.number(&format!("{STP}.{object}")))
    };
    let set = |object: &str, value: i64| manager.set(&format!("{STP}.{object} i {value}"));

    expect("7.0", 2);
    expect("15.1.3.3", 2);
    expect("6.0", 2000);
    let root = Manager::new(&peer).octets(&format!("{STP}.5.0"));
    assert_eq!(root[..2], [0x10, 0]);
    for object in ["5.0", "15.1.6.3", "15.1.8.3"] {
        assert_eq!(manager.octets(&format!("{STP}.{object}")), root);
    }
    assert_eq!(manager.octets(&format!("{STP}.15.1.9.3")), [0x80, 2]);
    traps.expect(TOPOLOGY_CHANGE);

    // Each of the three costs moves the root port, and so does disabling it.
    set("15.1.11.2", 100_000);
    expect("7.0", 3);
    expect("15.1.5.2", 65_535);
    set("19.1.6.2", 0);
    expect("7.0", 2);
    set("15.1.5.3", 7);
    expect("6.0", 7);
    set("15.1.4.3", 2);
    expect("15.1.3.3", 1);
    expect("7.0", 2);

    for (object, value, error) in [
        ("2.0", 1000, "wrongValue"),
        ("12.0", 650, "wrongValue"),
        ("14.0", 400, "inconsistentValue"),
        ("15.1.2.1", 17, "wrongValue"),
        ("16.0", 1, "wrongValue"),
        ("5.0", 1, "notWritable"),
    ] {
        assert_eq!(
            manager.set_fails(&format!("{STP}.{object} i {value}")),
            error,
            "{object}"
        );
    }

    set("19.1.2.1", 1);
    expect("19.1.3.1", 1);
    expect("15.1.3.1", 5);
    set("19.1.4.1", 1);
    expect("19.1.5.1", 2);
    set("19.1.1.1", 1);
    expect("19.1.1.1", 2);

    // As the root, it sends what was set.
    let elections = traps.received(NEW_ROOT).len();
    let settings = [
        ("2.0", 0),
        ("12.0", 600),
        ("13.0", 100),
        ("14.0", 400),
        ("15.1.2.1", 32),
        ("16.0", 0),
        ("17.0", 9),
    ];
    manager.set(
        &settings
            .map(|(object, value)| format!("{STP}.{object} i {value}"))
            .join(" "),
    );
    traps.expect_nth(NEW_ROOT, elections + 1);
    let bpdu = host.wire().expect("a BPDU", |frame| {
        frame::destination(frame) == Mac::BRIDGE_GROUP
    });
    let fields = [
        "stp.version",
        "stp.root.prio",
        "stp.port",
        "stp.max_age",
        "stp.hello",
        "stp.forward",
    ];
    assert_eq!(
        tshark(&[bpdu], "", &fields),
        [["0", "0", "0x2001", "6", "1", "4"]]
    );

    bridge.restart();
    for (object, value) in settings
        .into_iter()
        .chain([("19.1.6.3", 7), ("15.1.4.3", 2)])
    {
        assert_eq!(
            manager.number(&format!("{STP}.{object}")),
            value,
            "{object}"
        );
    }
}

#[test]
fn a_static_entry_made_without_ports_allows_later_ones_too() {
    let (mut bridge, hosts, manager) = rig();
    let [h1, h2, _h3] = hosts;
    let (by_default, by_ones) = (station(50), station(51));
    let [first, second] = [by_default, by_ones].map(|it| format!("{}.0", index(it)));
    manager.set(&format!(
        "{STATIC}.4.{first} i 3 {STATIC}.3.{second} x ffff"
    ));
    bridge.restart();
    bridge.cli("port remove p3");
    let h4 = Host::attach(&bridge, "p4", 4);
    bridge.cli("port add p4");
    h1.ping(&h4);
    let hosts = [h1, h2, h4];
    for (address, row) in [(by_default, &first), (by_ones, &second)] {
        assert_eq!(reached(&hosts, &hosts[0], address), [2, 4]);
        assert_eq!(manager.octets(&format!("{STATIC}.3.{row}")), [0xff]);
    }
    assert_eq!(
        bridge.show("fdb")[0]["ports"],
        serde_json::json!(["p1", "p2", "p4"])
    );

    // The ports keep their numbers, so bit 0x20 is still h2.
    manager.set(&format!("{STATIC}.3.{first} x 20"));
    assert_eq!(reached(&hosts, &hosts[0], by_default), [2]);
    bridge.cli(&format!("fdb add {by_default} --all-ports"));
    assert_eq!(reached(&hosts, &hosts[0], by_default), [2, 4]);
}
