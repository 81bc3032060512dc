//! The learning and forwarding processes of IEEE 802.1D.

use std::time::{Duration, Instant};

use super::lan::{Lan, broadcast, pump, unicast};
use crate::support::*;

const NOBODY: [usize; 0] = [];

#[test]
fn unknown_stations_are_flooded_to_and_known_ones_are_not() {
    let lan = Lan::<3>::start();
    assert_eq!(lan.reached_by(1, &unicast(2, 1, 1)), [2, 3]);
    assert_eq!(lan.reached_by(2, &unicast(1, 2, 2)), [1]);
    assert_eq!(lan.reached_by(1, &unicast(2, 1, 3)), [2]);
    let group = frame::numbered(Mac([1, 2, 3, 4, 5, 6]), station(1), 4);
    assert_eq!(lan.reached_by(1, &group), [2, 3]);

    let found = [1, 2, 3].map(|number| lan.bridge.fdb_port(station(number)));
    assert_eq!(found, [Some("p1".into()), Some("p2".into()), None]);
    let table = lan.bridge.cli("show fdb");
    assert!(
        table
            .lines()
            .any(|line| line.contains("02:00:00:00:00:02") && line.contains("p2")),
        "{table}"
    );
}

#[test]
fn filtered_frames_are_counted_by_reason() {
    let lan = Lan::<2>::start();
    lan.introduce();
    assert_eq!(lan.reached_by(1, &unicast(1, 11, 1)), NOBODY);
    for source in [Mac::BROADCAST, Mac([1, 0, 0x5e, 0, 0, 1]), Mac([0; 6])] {
        assert_eq!(
            lan.reached_by(1, &frame::numbered(station(2), source, 2)),
            NOBODY
        );
        assert_eq!(lan.bridge.fdb_port(source), None);
    }
    lan.bridge.wait_for_counter("p1", "drops/same_port", 1);
    lan.bridge.wait_for_counter("p1", "drops/bad_source", 3);
}

#[test]
fn one_frame_moves_a_station() {
    let lan = Lan::<3>::start();
    lan.introduce();
    for (moves, host) in [(1, 3), (1, 2), (2, 3)] {
        assert_eq!(lan.reached_by(host, &unicast(1, 2, 1)), [1]);
        assert_eq!(lan.reached_by(1, &unicast(2, 1, 2)), [host]);
        lan.bridge
            .wait_for_counter(&format!("p{host}"), "moved", moves);
    }
}

#[test]
fn a_silent_station_ages_out() {
    let lan = Lan::<3>::start_with("--no-stp", |bridge, _| {
        bridge.configure("[bridge]\nageing_time = \"2s\"")
    });
    let before_last_frame = Instant::now();
    lan.reached_by(2, &broadcast(2, 1));
    lan.bridge.wait_for_counter("p2", "learned", 1);
    // Frames to a station must not keep it alive.
    wait_until("frames to h2 flood again", || {
        lan.reached_by(1, &unicast(2, 1, 2)) == [2, 3]
    });
    assert!(before_last_frame.elapsed() >= Duration::from_secs(2));
    assert_eq!(lan.bridge.fdb_port(station(2)), None);
}

#[test]
fn a_static_entry_beats_learning() {
    let lan = Lan::<3>::start_with("--no-stp", |bridge, _| {
        bridge.configure(&format!(
            "[[static]]\naddress = \"{}\"\nports = [\"p3\"]\n[[static]]\naddress = \"{}\"\nports = []",
            station(30),
            station(40)
        ));
    });
    lan.introduce();
    assert_eq!(lan.reached_by(1, &unicast(30, 1, 1)), [3]);
    lan.reached_by(2, &broadcast(30, 2));
    assert_eq!(lan.reached_by(1, &unicast(30, 1, 3)), [3]);
    assert_eq!(lan.reached_by(1, &unicast(40, 1, 4)), NOBODY);
    lan.bridge.wait_for_counter("p1", "drops/static_filter", 1);
}

#[test]
fn a_link_that_drops_loses_its_stations() {
    let lan = Lan::<3>::start();
    lan.introduce();
    for number in 100..110 {
        lan.reached_by(2, &broadcast(number, 1));
    }
    let entries = || lan.bridge.show("fdb").as_array().unwrap().len();
    assert_eq!(entries(), 13);

    lan.hosts[1].ip("link set eth0 down");
    wait_for_eq("the number of entries", 2, entries);
    pump(lan.wire(1), lan.wire(3), [unicast(105, 1, 2)]);
}

#[test]
fn a_full_fdb_still_floods_and_says_so() {
    const STATIONS: u32 = 500;
    let lan = Lan::<3>::start_with("--no-stp", |bridge, _| {
        bridge.configure("[dataplane]\nfdb_size = 64")
    });
    lan.introduce();
    let stations = 100..100 + STATIONS;
    pump(
        lan.wire(2),
        lan.wire(1),
        stations.clone().map(|number| unicast(1, number, number)),
    );
    pump(
        lan.wire(1),
        lan.wire(2),
        stations.map(|number| unicast(number, 1, number)),
    );

    let (learned, refused) = (
        lan.bridge.counter("p2", "learned"),
        lan.bridge.counter("p2", "fdb_full"),
    );
    assert!(refused > 0);
    assert_eq!(learned + refused, u64::from(STATIONS) + 1);
    lan.bridge.wait_for_counter("p3", "tx/unicast", refused);
}
