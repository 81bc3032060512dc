//! TE links and channels in IF-MIB.

use super::*;
use crate::support::snmp::{self, Manager};

const IF_ENTRY: &str = "1.3.6.1.2.1.2.2.1";
const IF_X_ENTRY: &str = "1.3.6.1.2.1.31.1.1.1";
const STACK_STATUS: &str = "1.3.6.1.2.1.31.1.2.1.3";
const CHANNEL: u32 = 2_000_000_001;

#[test]
fn they_have_aliases_stand_on_their_interfaces_and_count_their_traffic() {
    let [mut bridge, _far] = two_bridges();
    let hosts = [1, 2].map(|n| Host::attach(&bridge, &format!("p{n}"), n));
    let [m1, p1, p2] = ["m1", "p1", "p2"].map(|name| bridge.ifindex(name));
    bridge.configure(&format!(
        "{}
        [lmp]
        channel = [{{ id = 1, interface = 'm1' }}]
        te_link = [{{ id = {m1}, ports = ['p1', 'p2'] }}]",
        snmp::SETTINGS
    ));
    bridge.start("--no-stp p1 p2");
    let manager = Manager::new(&bridge);
    let te_link = 1_000_000_000 + m1;

    let stack = Vec::from_iter(
        manager
            .walk(STACK_STATUS)
            .into_iter()
            .map(|(index, _)| index),
    );
    let expected = [
        (0, te_link),
        (0, CHANNEL),
        (m1, 0),
        (p1, 0),
        (p2, 0),
        (te_link, p1),
        (te_link, p2),
        (CHANNEL, m1),
    ];
    assert_eq!(
        stack,
        expected.map(|(higher, lower)| format!("{higher}.{lower}"))
    );
    assert_eq!(manager.octets(&format!("{IF_X_ENTRY}.1.{m1}")), b"m1");
    assert_eq!(
        manager.number(&format!("{OBJECTS}.10.1.2.1")),
        i64::from(m1)
    );

    let alias = |if_index| format!("{IF_X_ENTRY}.18.{if_index}");
    manager.set(&format!(
        "{} s east {} s west",
        alias(te_link),
        alias(CHANNEL)
    ));
    bridge.restart();
    assert_eq!(
        [te_link, CHANNEL].map(|it| manager.octets(&alias(it))),
        [b"east", b"west"]
    );

    let octets = |if_index| manager.number(&format!("{IF_X_ENTRY}.6.{if_index}"));
    for host in &hosts {
        host.wire()
            .send(&frame::sized(Mac::BROADCAST, host.mac, 0, 1000));
    }
    wait_until("the TE link counts what its ports receive", || {
        octets(p1).min(octets(p2)) >= 1000 && octets(te_link) == octets(p1) + octets(p2)
    });
    assert!(manager.number(&format!("{IF_ENTRY}.16.{CHANNEL}")) > 0);
    let discontinuity = || manager.number(&format!("{IF_X_ENTRY}.19.{te_link}"));
    let before = discontinuity();
    manager.set(&format!("{STACK_STATUS}.{te_link}.{p2} i 6"));
    assert!(discontinuity() > before);

    // A veth is 10 Gbit/s.
    let rate = format!("{OBJECTS}.14.1.5.{te_link}");
    assert_eq!(manager.number(&rate), 1_250_000_000);
    assert_eq!(manager.set_fails(&format!("{rate} u 0")), "wrongValue");
}
