//! A port may have any name that `ip link` takes, and its interface may be renamed or moved.

use super::{
    lan::{Lan, broadcast},
    surroundings::link_downs,
};
use crate::support::*;

#[test]
fn a_port_may_be_named_in_any_way_that_ip_link_takes() {
    let (mut bridge, [h1, h2, h3, h4]) = Bridge::with_hosts();
    let long = "long-".repeat(25) + "xy";
    let names = [&long, "pci:0000:01.0", "ü\"'\\$,=#*\u{1b}[1m", "short"];
    bridge.ip(&format!(
        "link property add dev p1 altname {}
        link property add dev p2 altname {}
        link set p3 name {}
        link property add dev p4 altname {}",
        names[0], names[1], names[2], names[3]
    ));
    // Together these make a description of the interface that is longer than 8 KB.
    let more = (0..80).map(|n| format!(" altname {n:03}{}", "x".repeat(120)));
    bridge.ip(&format!(
        "link property add dev p4{}",
        String::from_iter(more)
    ));
    let said = bridge.start_fails("p4 short");
    let assert_names_the_cause = |said: &str| {
        assert!(said.contains("are two names of one interface"), "{said}");
    };
    assert_names_the_cause(&said);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "port = [{ name = 'p4' }, { name = 'short' }]").unwrap();
    let check = format!("check --config {}", file.path().display());
    assert_names_the_cause(&bridge.try_cli(&check).stderr);
    assert_names_the_cause(&bridge.try_cli("doctor p4 short").stdout);

    bridge.start(&format!("--no-stp {}", names.join(" ")));
    for host in [&h2, &h3, &h4] {
        h1.ping(host);
    }
    assert_names_the_cause(&bridge.try_cli("port add p4").stderr);
    bridge.cli("port add p4 --optional");
    assert_names_the_cause(&bridge.port_row("p4")["fault"].to_string());
    bridge.cli("port remove p4");
    for name in names {
        bridge.cli(&format!("set port.{name}.alias desk"));
        let row = bridge.port_row(name);
        assert_eq!(row["warnings"], serde_json::json!([]), "{row}");
    }
    assert_eq!(bridge.fdb_port(h1.mac), Some(long.clone()));
    for name in [&long, "p1"] {
        let diagnosis = bridge.cli(&format!("doctor {name}"));
        assert!(diagnosis.contains("port 1 of the running"), "{diagnosis}");
        assert!(diagnosis.contains("veth"), "{diagnosis}");
    }
    bridge.restart();
    h1.ping(&h3);
    assert!(!(bridge.log() + &bridge.cli("show ports")).contains('\u{1b}'));
}

#[test]
fn a_renamed_interface_stays_its_port_until_another_takes_the_name() {
    let lan = Lan::<2>::start();
    let bridge = &lan.bridge;
    let warnings = || bridge.port_row("p2")["warnings"].to_string();
    bridge.ip("link set p2 name uplink");
    bridge.wait_for_log("its interface p2 is now named uplink");
    wait_until("p2 has a warning", || {
        warnings().contains("renamed to uplink")
    });
    assert_eq!(lan.reached_by(1, &broadcast(1, 1)), [2]);
    assert_eq!(link_downs(bridge, "p2"), 0.0);

    // The cure that the warning names.
    bridge.ip("link property add dev uplink altname p2");
    wait_for_eq("the warnings of p2", "[]", warnings);

    bridge.ip("link property del dev uplink altname p2");
    let successor = Host::attach(bridge, "p2", 3);
    lan.hosts[0].ping(&successor);
    assert_eq!(bridge.link_details("uplink")["promiscuity"], 0);
}

#[test]
fn a_port_that_leaves_the_namespace_works_when_it_is_back() {
    let (lan, away) = (Lan::<2>::start(), Node::new("away"));
    let (bridge, [h1, h2]) = (&lan.bridge, &lan.hosts);
    let leave = || bridge.ip(&format!("link set p2 netns {}", away.namespace.name()));
    let come_back = || away.ip(&format!("link set p2 netns {}", bridge.namespace.name()));
    let index = bridge.ifindex("p2");

    // Too quickly for the bridge to see that it is gone.
    bridge.signal(Signal::STOP);
    leave();
    come_back();
    bridge.signal(Signal::CONT);
    assert_eq!(bridge.ifindex("p2"), index);
    h1.ping(h2);
    assert_eq!(bridge.link_details("p2")["promiscuity"], 1);

    leave();
    wait_until("p2 shows its fault", || {
        bridge.port_row("p2")["fault"].is_string()
    });
    come_back();
    h1.ping(h2);
}

#[test]
fn a_reload_may_name_a_renamed_interface_anew() {
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    let ports = |second| format!("[[port]]\nname = 'p1'\n[[port]]\nname = '{second}'\n");
    bridge.configure(&ports("p2"));
    bridge.start("--no-stp");
    bridge.ip("link set p2 name uplink");
    bridge.configure(&ports("uplink"));
    bridge.cli("reload");
    h1.ping(&h2);
    assert_eq!(bridge.fdb_port(h2.mac).as_deref(), Some("uplink"));
}

#[test]
fn neighbors_tell_apart_ports_whose_long_names_begin_alike() {
    let (mut near, mut far) = (Bridge::new("near"), Bridge::new("far"));
    let names = [1, 2].map(|number| format!("{}{number}", "é".repeat(63)));
    for (port, name) in ["p1", "p2"].into_iter().zip(&names) {
        link(&near, port, &far, port);
        near.ip(&format!("link property add dev {port} altname {name}"));
    }
    far.start("p1 p2");
    near.start(&names.join(" "));
    let heard = wait_for("both ports are heard by both protocols", || {
        let neighbors = far.show("neighbors").as_array().cloned();
        neighbors.filter(|all| all.len() == 4)
    });
    let mut ids = Vec::from_iter(heard.iter().map(|it| it["port_id"].to_string()));
    ids.sort();
    ids.dedup();
    assert_eq!(ids.len(), 4, "{heard:?}");
}
