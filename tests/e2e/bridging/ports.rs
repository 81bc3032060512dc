//! A port in trouble is that port's trouble alone.

use super::lan::{Lan, broadcast, pump};
use crate::support::*;

/// More frames than a port's rings hold.
const MANY: u32 = 6000;

/// Broadcasts from h1 go towards p3 as well, and must all reach h2.
#[track_caller]
fn others_carry_on(lan: &Lan<3>, frames: u32) {
    pump(
        lan.wire(1),
        lan.wire(2),
        (0..frames).map(|number| broadcast(1, number)),
    );
}

/// Every buffer must be free, or waiting for a frame, or on its way out.
#[track_caller]
fn no_buffer_has_leaked(bridge: &Bridge) {
    wait_for_eq("the number of buffers unaccounted for", 0, || {
        let worker = bridge.show("bridge")["workers"][0].take();
        let [all, free, filling, sending] = ["", "_free", "_filling", "_sending"]
            .map(|kind| worker[format!("buffers{kind}")].as_i64().unwrap());
        all - free - filling - sending
    });
}

#[test]
fn a_port_that_goes_down_under_load_rejoins() {
    let lan = Lan::<3>::start();
    let [h1, _, h3] = &lan.hosts;
    for (node, interface) in [(&**h3, "eth0"), (&lan.bridge, "p3")] {
        std::thread::scope(|scope| {
            scope.spawn(|| node.ip(&format!("link set {interface} down")));
            others_carry_on(&lan, MANY);
        });
        wait_for_eq("the state of p3", "disabled", || {
            lan.bridge.port_row("p3")["state"].take()
        });
        node.ip(&format!("link set {interface} up"));
        h1.ping(h3);
    }
    no_buffer_has_leaked(&lan.bridge);
}

#[test]
fn a_slow_port_drops_only_its_own_frames() {
    let lan = Lan::<3>::start();
    let [h1, _, h3] = &lan.hosts;
    // Frames wait in h3's queue, and hold on to the bridge's buffers meanwhile.
    h3.ip("link add narrow up type veth peer name beyond\nlink set beyond up");
    h3.run("tc qdisc add dev narrow root tbf rate 8kbit burst 1600 limit 100mb");
    h3.run("tc qdisc add dev eth0 ingress");
    h3.run(
        "tc filter add dev eth0 ingress u32 match u32 0 0 action mirred egress redirect dev narrow",
    );

    others_carry_on(&lan, MANY);
    assert!(lan.bridge.counter("p3", "drops/tx_overflow") > 0);

    h3.run("tc qdisc delete dev eth0 ingress");
    h3.ip("link delete narrow");
    h1.ping(h3);
    no_buffer_has_leaked(&lan.bridge);
}

#[test]
fn a_deleted_port_rejoins_under_its_name_and_number() {
    let lan = Lan::<3>::start();
    let [h1, _, h3] = &lan.hosts;
    for _ in 0..2 {
        std::thread::scope(|scope| {
            scope.spawn(|| lan.bridge.ip("link delete p3"));
            others_carry_on(&lan, MANY);
        });
        wait_until("p3 shows its fault", || {
            lan.bridge.port_row("p3")["fault"].is_string()
        });
        h3.plug_into(&lan.bridge, "p3");
        h1.ping(h3);
        let port = lan.bridge.port_row("p3");
        assert_eq!(
            (&port["number"], &port["ifindex"]),
            (&3.into(), &lan.bridge.ifindex("p3").into())
        );
    }
    no_buffer_has_leaked(&lan.bridge);
}

#[test]
fn the_first_port_can_go_although_the_others_share_its_memory() {
    let lan = Lan::<3>::start();
    std::thread::scope(|scope| {
        scope.spawn(|| lan.bridge.ip("link delete p1"));
        pump(
            lan.wire(2),
            lan.wire(3),
            (0..MANY).map(|number| broadcast(2, number)),
        );
    });
    lan.hosts[0].plug_into(&lan.bridge, "p1");
    lan.hosts[0].ping(&lan.hosts[2]);
    no_buffer_has_leaked(&lan.bridge);
}
