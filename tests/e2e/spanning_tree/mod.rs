//! Spanning tree, among real peers and through the failures of its own process.

mod gates;
mod peers;
mod ports;
mod ring;
mod stalls;

use std::collections::BTreeSet;

use serde_json::Value;
use trestle_bench::flood::Flood;
use trestle_bench::frame;
use trestle_dataplane::Mac;

use crate::support::*;

/// The shortest timers that the standard allows, and a host on the port `host`.
fn settings(priority: u16) -> String {
    format!(
        r#"
        bridge.priority = {priority}
        stp = {{ hello_time = "1s", max_age = "6s", forward_delay = "4s" }}
        port = [{{ name = "host", stp.edge = true }}]
        "#
    )
}

/// Cables three switches, each with a port named after each of the others, and gives each a host.
fn triangle([a, b, c]: [&Node; 3]) -> [Host; 3] {
    link(a, "to-b", b, "to-a");
    link(a, "to-c", c, "to-a");
    link(b, "to-c", c, "to-b");
    [(a, 1), (b, 2), (c, 3)].map(|(switch, number)| Host::attach(switch, "host", number))
}

/// One port of `show stp --json`.
#[track_caller]
fn port(bridge: &Bridge, name: &str) -> Value {
    let shown = bridge.show("stp");
    let mut ports = shown["ports"].as_array().unwrap().iter();
    ports.find(|port| port["name"] == name).expect(name).clone()
}

/// Waits for a role and a state, such as `root forwarding`.
#[track_caller]
fn expect_port(bridge: &Bridge, name: &str, expected: &str) {
    wait_for_eq(name, expected, || {
        let port = port(bridge, name);
        ["role", "state"]
            .map(|field| port[field].as_str().unwrap())
            .join(" ")
    });
}

/// The gates that `show ports` names for a port.
#[track_caller]
fn shut_by(bridge: &Bridge, port: &str) -> Vec<String> {
    let row = bridge.port_row(port);
    let gates = row["shut_by"].as_array().unwrap().iter();
    gates
        .map(|it| it["gate"].as_str().unwrap().into())
        .collect()
}

fn is_bpdu(frame: &[u8]) -> bool {
    frame::destination(frame) == Mac::BRIDGE_GROUP
}

/// An RST BPDU from a designated port of a bridge that outranks all others.
fn superior_bpdu(from: &Host) -> Vec<u8> {
    let bridge = [&[0, 0][..], &from.mac.0].concat();
    let header = [0x42, 0x42, 0x03, 0, 0, 2, 2, 0x0c];
    let port_and_times = [0x80, 1, 0, 0, 20, 0, 1, 0, 15, 0, 0];
    let payload = [&header[..], &bridge, &[0; 4], &bridge, &port_and_times].concat();
    frame::llc(Mac::BRIDGE_GROUP, from.mac, &payload)
}

/// Numbered broadcasts from the first host. Each look at them fails if one has arrived twice.
struct Broadcasts {
    flood: Flood,
    /// What each host has received, the sender first.
    listeners: [(Wire, BTreeSet<u32>); 3],
}

impl Broadcasts {
    fn start(hosts: &[Host; 3]) -> Self {
        let listeners = hosts.each_ref().map(|host| (host.wire(), BTreeSet::new()));
        let source = hosts[0].mac;
        let flood = hosts[0].flood(200, move |number| {
            frame::numbered(Mac::BROADCAST, source, number)
        });
        Self { flood, listeners }
    }

    #[track_caller]
    fn look(&mut self) {
        for (wire, seen) in &mut self.listeners {
            for number in wire.drain().iter().filter_map(|frame| frame::number(frame)) {
                assert!(seen.insert(number), "broadcast {number} arrived twice");
            }
        }
        assert!(
            self.listeners[0].1.is_empty(),
            "a broadcast came back to its sender"
        );
    }

    /// Waits until one that is sent from now on has reached both other hosts, and returns its number.
    #[track_caller]
    fn expect_everywhere(&mut self) -> u32 {
        let first = self.flood.sent() + 1;
        wait_for("a broadcast reaches every host", || {
            self.look();
            let [_, (_, second), (_, third)] = &self.listeners;
            second
                .range(first..)
                .find(|number| third.contains(number))
                .copied()
        })
    }

    /// Checks that none has been lost, from number `first` until now.
    #[track_caller]
    fn expect_all_since(&mut self, first: u32) {
        let last = self.expect_everywhere();
        for (_, seen) in &self.listeners[1..] {
            let lost: Vec<_> = (first..=last)
                .filter(|number| !seen.contains(number))
                .collect();
            assert!(lost.is_empty(), "broadcasts were lost: {lost:?}");
        }
    }
}
