//! An operator's qdiscs, filters and tcx programs hold for every frame.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use serde_json::Value;

use super::{
    lan::{Lan, WINDOW, broadcast, pump, unicast},
    surroundings::link_downs,
    transfer,
};
use crate::support::*;

/// Its burst lets 26 short frames pass, and then none for a minute.
const TRICKLE: &str = "tbf rate 8bit burst 1600 limit 1600";
const AMPLE: &str = "tbf rate 10gbit burst 1mb limit 10mb";
/// The station that the filters here keep out.
const BANNED: u32 = 9;
/// The length of the frames that [`tcx_program`] drops.
const BANNED_LEN: usize = 99;

fn tc(bridge: &Bridge, lines: &str) {
    for line in lines.lines() {
        bridge.run(&format!("tc {line}"));
    }
}

fn why(bridge: &Bridge, port: &str) -> String {
    bridge.port_row(port)["mode"]["why"].to_string()
}

#[track_caller]
fn wait_until_it_holds(bridge: &Bridge, port: &str, what: &str) {
    wait_until(&format!("the {what} of {port} holds"), || {
        why(bridge, port).contains(what)
    });
}

#[track_caller]
fn wait_until_plain(bridge: &Bridge, port: &str) {
    let hook = match datapath() {
        Datapath::Auto => "tc",
        _ => "native-xdp",
    };
    wait_until(&format!("{port} is as it was"), || {
        let mode = bridge.port_row(port)["mode"].take();
        mode["hook"] == hook
            && !mode["why"].to_string().contains("filter")
            && !mode["why"].to_string().contains("qdisc")
    });
}

/// How many frames an interface's root qdisc has sent, dropped or kept.
fn offered(bridge: &Bridge, interface: &str) -> u64 {
    let json = bridge.run(&format!("tc -s -j qdisc show dev {interface} root"));
    let qdisc = serde_json::from_str::<Value>(&json).unwrap()[0].take();
    let count = |key| qdisc[key].as_u64().unwrap();
    count("packets") + count("drops") + count("qlen")
}

/// Known unicast, unknown unicast and broadcast from h1 all meet the [`TRICKLE`] on `shaper`.
#[track_caller]
fn only_a_trickle_reaches_h2(lan: &Lan<2>, shaper: &str) {
    lan.wire(2).drain();
    for kind in [
        |n| unicast(2, 1, n),
        |n| unicast(77, 1, n),
        |n| broadcast(1, n),
    ] {
        let expected = offered(&lan.bridge, shaper) + WINDOW as u64;
        (0..WINDOW as u32).for_each(|number| lan.wire(1).send(&kind(number)));
        wait_until("the qdisc has seen every frame", || {
            offered(&lan.bridge, shaper) >= expected
        });
    }
    lan.wire(2).next_numbered();
    assert!(lan.wire(2).drain().len() < 30);
}

/// Each kind of frame arrives once, unchanged and in order, and so does TCP.
#[track_caller]
fn everything_passes(lan: &Lan<2>) {
    let [h1, h2] = &lan.hosts;
    transfer::tcp(h1, h2, h2.ipv4, 1);
    lan.wire(2).drain();
    for kind in [|n| unicast(2, 1, n), |n| broadcast(1, n)] {
        let plain = (0..100).map(kind);
        let tagged = (100..110).map(|number| frame::tagged(&kind(number), 10));
        pump(lan.wire(1), lan.wire(2), plain.chain(tagged));
    }
    lan.wire(1).drain();
    assert_eq!(lan.reached_by(1, &broadcast(1, 200)), [2]);
}

/// Through an interface that is down, since not every kernel has the `drop` action.
fn ban(bridge: &Bridge, port: &str, side: &str) {
    let filter = format!("filter add dev {port} {side} protocol all");
    let banned = station(BANNED);
    tc(
        bridge,
        &format!(
            "qdisc add dev {port} clsact
            {filter} prio 1 u32 match ether src {banned} action mirred egress redirect dev sink
            {filter} prio 2 u32 match u32 0 0 classid 1:1"
        ),
    );
}

#[track_caller]
fn never_reaches_h2(lan: &Lan<2>, frame: impl Fn(Mac) -> Vec<u8>) {
    // The second unicast is between known stations.
    for to in [Mac::BROADCAST, station(2), station(2)] {
        assert_eq!(lan.reached_by(1, &frame(to)), [0; 0], "to {to}");
    }
}

#[test]
fn a_qdisc_holds_for_flooded_frames_too() {
    let lan = Lan::<2>::start_with("--no-stp", |bridge, _| {
        tc(bridge, &format!("qdisc add dev p2 root {AMPLE}"));
    });
    let bridge = &lan.bridge;
    lan.introduce();
    wait_until_it_holds(bridge, "p2", "qdisc tbf");
    everything_passes(&lan);
    tc(bridge, "qdisc delete dev p2 root");
    wait_until_plain(bridge, "p2");
    everything_passes(&lan);

    tc(bridge, &format!("qdisc add dev p2 root {TRICKLE}"));
    wait_until_it_holds(bridge, "p2", "qdisc tbf");
    only_a_trickle_reaches_h2(&lan, "p2");
    assert_eq!(link_downs(bridge, "p2"), 0.0);
}

#[test]
fn a_slow_class_does_not_hold_up_the_others() {
    let lan = Lan::<2>::start_with("--no-stp", |bridge, _| {
        let slow = station(BANNED);
        tc(
            bridge,
            &format!(
                "qdisc add dev p2 root handle 1: htb
                class add dev p2 parent 1: classid 1:1 htb rate 8bit quantum 1600
                qdisc add dev p2 parent 1:1 pfifo limit 10000
                filter add dev p2 parent 1: protocol all u32 match ether src {slow} classid 1:1"
            ),
        );
    });
    // Far more than the port's ring holds wait in the slow class.
    for round in 0..60 {
        let slow = frame::ethernet(Mac::BROADCAST, station(BANNED), 0x88b6, &[0; 46]);
        (0..WINDOW).for_each(|_| lan.wire(1).send(&slow));
        pump(lan.wire(1), lan.wire(2), [broadcast(1, round)]);
    }
    assert_eq!(lan.bridge.counter("p2", "drops/tx_overflow"), 0);
}

#[test]
fn a_filter_holds_on_either_side_and_what_it_passes_is_bridged() {
    let lan = Lan::<2>::start_with("--no-stp", |bridge, _| {
        bridge.ip("link add sink type veth peer name beyond");
        ban(bridge, "p1", "ingress");
    });
    let bridge = &lan.bridge;
    lan.introduce();
    let banned = |to| frame::numbered(to, station(BANNED), 1);
    never_reaches_h2(&lan, banned);
    assert_eq!(bridge.fdb_port(station(BANNED)), None);
    everything_passes(&lan);

    // The filter stays with the interface.
    bridge.ip("link set p1 name renamed");
    wait_until("the rename is noticed", || {
        bridge.port_row("p1")["warnings"][0].is_string()
    });
    never_reaches_h2(&lan, banned);

    tc(bridge, "qdisc delete dev renamed clsact");
    wait_until_plain(bridge, "p1");
    assert_eq!(lan.reached_by(1, &banned(Mac::BROADCAST)), [2]);
    ban(bridge, "p2", "egress");
    wait_until_it_holds(bridge, "p2", "egress filter u32");
    never_reaches_h2(&lan, banned);
    everything_passes(&lan);
}

#[test]
fn a_limit_through_an_ifb_holds_or_is_named_as_bypassed() {
    let lan = Lan::<2>::start();
    let bridge = &lan.bridge;
    lan.introduce();
    let all = "protocol all u32 match u32 0 0 action mirred egress";
    bridge.ip("link add in up type ifb\nlink add out up type ifb");
    tc(
        bridge,
        &format!(
            "qdisc add dev in root {AMPLE}
            qdisc add dev p1 ingress
            filter add dev p1 ingress {all} redirect dev in
            qdisc add dev p2 clsact
            filter add dev p2 egress {all} redirect dev out"
        ),
    );
    wait_until_it_holds(bridge, "p1", "ingress filter u32");
    wait_until_it_holds(bridge, "p2", "egress filter u32");
    everything_passes(&lan);
    tc(
        bridge,
        &format!("qdisc delete dev in root\nqdisc add dev in root {TRICKLE}"),
    );
    only_a_trickle_reaches_h2(&lan, "in");

    // What comes to a shut port must not wait in there until the port opens.
    bridge.cli("set port.p1.stp.blocked true");
    let before = offered(bridge, "in");
    lan.wire(1).send(&broadcast(1, 1));
    bridge.wait_for_counter("p1", "drops/ingress_blocked", 1);
    assert_eq!(offered(bridge, "in"), before);
    bridge.cli("set port.p1.stp.blocked false");
    bridge.wait_until_forwarding();

    // A copy that came back from the ifb would be a second frame.
    tc(
        bridge,
        &format!("filter add dev p2 ingress {all} mirror dev in"),
    );
    bridge.wait_for_log("port p1: frames bypass its ingress filter u32: in has");
    wait_until_it_holds(bridge, "p2", "ingress filter u32");
    everything_passes(&lan);
    assert_eq!(lan.reached_by(2, &broadcast(2, 1)), [1]);
}

#[test]
fn bpdus_pass_a_limit_that_stops_all_else() {
    let (mut bridge, neighbor) = (Bridge::new("bridge"), Node::new("root"));
    link(&bridge, "p1", &neighbor, "eth0");
    neighbor.linux_bridge("stp_state 1 priority 0 hello_time 100", &["eth0"]);
    bridge.ip("link add sink type veth peer name beyond");
    tc(
        &bridge,
        "qdisc add dev p1 ingress
        filter add dev p1 ingress protocol all u32 match u32 0 0 action mirred egress redirect dev sink",
    );
    bridge.start("p1");
    wait_until_it_holds(&bridge, "p1", "ingress filter u32");
    wait_for_eq("the role of p1", "root", || {
        bridge.port_row("p1")["role"].take()
    });
}

fn bpf(command: libc::c_int, words: &[u32]) -> OwnedFd {
    // SAFETY: the words are the start of a `bpf_attr`, and what they point to is alive.
    let fd = unsafe { libc::syscall(libc::SYS_bpf, command, words.as_ptr(), size_of_val(words)) };
    assert!(fd >= 0, "bpf: {}", std::io::Error::last_os_error());
    // SAFETY: both commands used here return a new descriptor.
    unsafe { OwnedFd::from_raw_fd(fd as i32) }
}

/// Puts a program first at a tcx hook. It drops frames of [`BANNED_LEN`], and ends the chain with
/// PASS for the rest.
fn tcx_program(bridge: &Bridge, port: &str, egress: bool) -> OwnedFd {
    let (load, link, classifier, tcx_ingress, first) = (5, 28, 3, 46, 8);
    let code: [[u8; 8]; 5] = [
        [0xb7, 0x00, 0, 0, 0, 0, 0, 0],                // r0 = PASS
        [0x61, 0x12, 0, 0, 0, 0, 0, 0],                // r2 = skb->len
        [0x55, 0x02, 1, 0, BANNED_LEN as u8, 0, 0, 0], // if r2 != BANNED_LEN, skip one
        [0xb7, 0x00, 0, 0, 2, 0, 0, 0],                // r0 = DROP
        [0x95, 0x00, 0, 0, 0, 0, 0, 0],                // exit
    ];
    let halves = |address: u64| [address as u32, (address >> 32) as u32];
    let pointers = [code.as_ptr() as u64, c"MIT".as_ptr() as u64].map(halves);
    let program = bpf(load, &[[classifier, 5], pointers[0], pointers[1]].concat());
    let (index, hook) = (bridge.ifindex(port), tcx_ingress + u32::from(egress));
    bridge.enter(|| bpf(link, &[program.as_raw_fd() as u32, index, hook, first]))
}

#[test]
fn a_tcx_program_holds_and_does_not_disable_the_port() {
    let mut program = None;
    let lan = Lan::<2>::start_with("--no-stp", |bridge, _| {
        program = Some(tcx_program(bridge, "p1", false));
    });
    let bridge = &lan.bridge;
    lan.introduce();
    let banned = |to| frame::sized(to, station(1), 1, BANNED_LEN);
    never_reaches_h2(&lan, banned);
    everything_passes(&lan);

    drop(program);
    let _program = tcx_program(bridge, "p2", true);
    wait_until_plain(bridge, "p1");
    wait_until_it_holds(bridge, "p2", "egress tcx program");
    never_reaches_h2(&lan, banned);
    // The machine's own stack is still kept off the port.
    let _ = bridge.wire_on("p2").0.send(&broadcast(5, 1));
    assert_eq!(lan.reached_by(1, &broadcast(1, 1)), [2]);
}

#[test]
fn bpdus_pass_a_tcx_program_that_is_put_first_later() {
    let (mut bridge, [host]) = Bridge::with_hosts();
    let _early = tcx_program(&bridge, "p1", false);
    bridge.start("p1");
    wait_until_it_holds(&bridge, "p1", "ingress tcx program");
    let _late = tcx_program(&bridge, "p1", false);
    wait_until("the second program is noticed", || {
        why(&bridge, "p1").matches("tcx program").count() == 2
    });
    let mut bpdu = frame::llc(Mac::BRIDGE_GROUP, host.mac, &[0x42, 0x42, 3, 0, 0, 0, 0x80]);
    bpdu.resize(BANNED_LEN, 0);
    host.wire().send(&bpdu);
    bridge.wait_for_counter("p1", "punted/bpdu", 1);
}
