//! From outside, frames that the BPF program forwards itself cannot be told from the others.

use std::time::Duration;

use crate::bridging::lan::{Lan, broadcast, pump, unicast};
use crate::bridging::transfer;
use crate::support::frame::{MIN_LEN, tagged};
use crate::support::*;

/// Hosts with GRO, which XDP can redirect to.
fn lan_with<const N: usize>(options: &str, config: &str) -> Lan<N> {
    Lan::start_with(options, |bridge, hosts| {
        bridge.configure(config);
        hosts
            .iter()
            .for_each(|host| drop(host.run("ethtool -K eth0 gro on")));
    })
}

/// How many of `frames` between known stations should be cut through.
fn expected_cuts(frames: u64) -> u64 {
    if datapath() == Datapath::Xsk {
        0
    } else {
        frames
    }
}

/// Checks that h1's frames reach h2, and by the cut-through if this datapath has one.
#[track_caller]
fn cuts_through<const N: usize>(lan: &Lan<N>) {
    let before = lan.bridge.counter("p1", "cut_through");
    lan.carries(1, 2, 0..100);
    lan.bridge
        .wait_for_counter("p1", "cut_through", before + expected_cuts(100));
}

#[test]
fn counters_are_exact_whichever_path_a_frame_takes() {
    let lan = lan_with::<2>("--no-stp", "");
    pump(lan.wire(2), lan.wire(1), [broadcast(2, 0)]);
    // The first frame goes to a worker, for its source has to be learned.
    lan.carries(1, 2, 0..1);
    lan.carries(1, 2, 1..1000);
    let long = tagged(&frame::sized(station(2), station(1), 0, 1000), 10);
    pump(lan.wire(1), lan.wire(2), [long]);

    for (port, counter, expected) in [
        ("p1", "rx/unicast", 1001),
        ("p1", "rx/bytes", 1000 * MIN_LEN as u64 + 1004),
        ("p1", "cut_through", expected_cuts(1000)),
        ("p1", "learned", 1),
        ("p1", "tx/broadcast", 1),
        ("p2", "tx/unicast", 1001),
        ("p2", "rx/frames", 1),
    ] {
        lan.bridge.wait_for_counter(port, counter, expected);
    }
    for port in ["p1", "p2"] {
        let drops = lan.bridge.port_row(port)["drops"].take();
        assert!(
            drops.as_object().unwrap().values().all(|count| count == 0),
            "{drops}"
        );
    }
}

#[test]
fn large_tcp_segments_count_as_the_frames_they_would_be_on_a_wire() {
    const MEGABYTES: u64 = 5;
    const FULL_SEGMENT: u64 = 1448;
    let lan = Lan::<2>::start();
    let [h1, h2] = &lan.hosts;
    transfer::tcp(h1, h2, h2.ipv4, MEGABYTES as usize);
    let received = lan.bridge.port_row("p1")["rx"].take();
    let [frames, bytes] = ["frames", "bytes"].map(|key| received[key].as_u64().unwrap());
    assert!(frames >= MEGABYTES * 1_000_000 / FULL_SEGMENT, "{received}");
    assert!(bytes <= frames * 1514, "{received}");
    assert!(
        bytes >= MEGABYTES * 1_000_000 * 1514 / FULL_SEGMENT,
        "{received}"
    );
}

#[test]
fn a_station_that_only_the_cut_through_sees_does_not_age_out() {
    let lan = lan_with::<3>("--no-stp", "[bridge]\nageing_time = \"3s\"");
    lan.introduce();
    let _floods = [(1, 2), (2, 1)].map(|(from, to)| {
        lan.hosts[from as usize - 1].flood(20, move |number| unicast(to, from, number))
    });
    // h3 spoke last, so the others would have gone no later.
    wait_until("h3 ages out", || lan.bridge.fdb_port(station(3)).is_none());
    holds_for(Duration::from_secs(1), "h1 is known", || {
        lan.bridge.fdb_port(station(1)).is_some()
    });
    assert_eq!(lan.bridge.counter("p1", "learned"), 1);
    assert_eq!(lan.bridge.counter("p3", "tx/unicast"), 0);
    assert_eq!(
        lan.bridge.counter("p1", "cut_through") > 0,
        expected_cuts(1) > 0
    );
}

#[test]
fn a_port_that_spanning_tree_blocks_stops_at_once() {
    let edges: String = (1..=3)
        .map(|port| format!("[[port]]\nname = \"p{port}\"\nstp.edge = true\n"))
        .collect();
    let lan = lan_with::<3>("", &edges);
    lan.introduce();
    cuts_through(&lan);

    lan.bridge.cli("set port.p2.stp.blocked true");
    wait_until("p2 blocks", || {
        lan.bridge.port_row("p2")["state"] != "forwarding"
    });
    lan.wire(1).send(&unicast(2, 1, 1));
    lan.wire(2).send(&unicast(1, 2, 2));
    lan.bridge
        .wait_for_counter("p2", "drops/ingress_blocked", 1);

    lan.bridge.cli("set port.p2.stp.blocked false");
    lan.bridge.wait_until_forwarding();
    pump(lan.wire(2), lan.wire(1), [broadcast(2, 3)]);
    cuts_through(&lan);
}

#[test]
fn tags_are_added_changed_and_removed_as_the_workers_would() {
    let ports = "[[port]]\nname = \"p1\"\nvlan = 10\n[[port]]\nname = \"p2\"\ntagged_vlans = [10]";
    let lan = lan_with::<2>("--no-stp", ports);
    let (outward, inward) = (unicast(2, 1, 1), unicast(1, 2, 2));
    let journeys = [
        (1, outward.clone(), 2, tagged(&outward, 10)),
        (2, tagged(&inward, 0x6000 | 10), 1, inward),
        (
            1,
            tagged(&outward, 0xa000),
            2,
            tagged(&outward, 0xa000 | 10),
        ),
    ];
    for (from, sent, to, expected) in journeys.iter().cycle().take(6) {
        lan.wire(*from).send(sent);
        assert_eq!(&lan.wire(*to).next_numbered(), expected);
    }
    lan.bridge
        .wait_for_counter("p1", "cut_through", expected_cuts(3));
    lan.bridge
        .wait_for_counter("p2", "cut_through", expected_cuts(1));
}

#[test]
fn a_mirror_and_a_capture_see_frames_that_were_being_cut_through() {
    let lan = lan_with::<3>("--no-stp", "");
    lan.introduce();
    cuts_through(&lan);

    lan.bridge.cli("set mirror.to p3 mirror.ingress [\"p1\"]");
    lan.carries(1, 2, 0..101);
    assert_eq!(lan.wire(3).numbers_before(100), Vec::from_iter(0..100));
    lan.bridge.cli("unset mirror");
    cuts_through(&lan);

    let file = lan.bridge.trestle.path("p2.pcapng");
    let mut capture = Daemon::spawn(
        lan.bridge
            .trestle
            .command(&format!("capture p2 -w {}", file.display())),
    );
    let saved = || std::fs::read(&file).unwrap_or_default();
    wait_until("the capture has begun", || !saved().is_empty());
    lan.carries(1, 2, 0..100);
    wait_until("the last frame is saved", || {
        saved()
            .windows(MIN_LEN)
            .any(|bytes| bytes == unicast(2, 1, 99))
    });
    capture.stop().unwrap();
    let numbers: Vec<_> = read_pcap(&file)
        .iter()
        .filter_map(|frame| frame::number(frame))
        .collect();
    assert_eq!(numbers, Vec::from_iter(0..100));
}

#[test]
fn xdp_reaches_a_host_that_has_neither_xdp_nor_gro() {
    let lan = Lan::<3>::start_with("--no-stp --datapath xdp", |_, [_, _, h3]| {
        drop(h3.run("ethtool -K eth0 gro on"))
    });
    lan.introduce();
    let cuts = || lan.bridge.counter("p1", "cut_through");
    lan.carries(1, 2, 0..100);
    assert_eq!(cuts(), 0);
    lan.carries(1, 3, 0..100);
    assert_eq!(cuts(), 100);

    // A redirect into a veth without GRO vanishes, so the bridge has to notice the change.
    lan.hosts[2].run("ethtool -K eth0 gro off");
    wait_until("h3 is reached again", || {
        lan.reached_by(1, &unicast(3, 1, 0)) == [3]
    });
    lan.carries(1, 3, 0..100);
}

#[test]
fn the_programs_go_when_the_data_plane_dies() {
    let mut lan = lan_with::<2>("--no-stp", "");
    lan.introduce();
    cuts_through(&lan);

    lan.bridge.kill();
    // Only a port with no program on it lets a frame through to the machine's own stack.
    lan.bridge.linux_bridge("", &["p1"]);
    let own_stack = lan.bridge.wire_on("br0");
    lan.bridge.ip("link set br0 promisc on");
    wait_until("frames reach the machine's stack", || {
        lan.wire(1).send(&unicast(2, 1, 1));
        own_stack.drain().contains(&unicast(2, 1, 1))
    });
    assert!(!lan.wire(2).drain().contains(&unicast(2, 1, 1)));
}
