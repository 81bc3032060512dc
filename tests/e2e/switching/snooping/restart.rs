//! What outlives the control process.

use serde_json::Value;

use super::messages::{Family::*, *};
use crate::{metrics::Scrape, support::*, switching::rig::Rig};

/// Port 1 has the querier, and port 4 the sender. Port 2 takes no floods.
fn start() -> Rig {
    let ports = ["", "flood_multicast = false", "", ""];
    Rig::start(&ports, "[snooping]\nenabled = true\n")
}

/// The ports that get the group. Port 2 takes broadcasts, so one shows when to look.
fn reach(rig: &Rig) -> Vec<usize> {
    let data = Packet::data(V4.source(1), V4.group(1)).frame(station(4));
    rig.wire(4).send(&data);
    rig.wire(4)
        .send(&frame::numbered(Mac::BROADCAST, station(4), 0));
    let got_it = |&port: &usize| {
        let mut got_it = false;
        rig.wire(port).expect("the marker", |frame| {
            got_it |= frame == data;
            frame::number(frame).is_some()
        });
        got_it
    };
    (1..=3).filter(got_it).collect()
}

/// The query must reach even the port that takes no floods.
fn ask(rig: &Rig) {
    let query = Packet::old_query(V4.host(1), None, 1).frame(station(1));
    rig.wire(1).send(&query);
    rig.wire(2).expect_frame(&query);
}

#[test]
fn listeners_and_counters_outlive_a_killed_control_process() {
    let rig = start();
    let join = Packet::report(V4.host(2), &[record(TO_EXCLUDE, V4.group(1), &[], 0)]);
    ask(&rig);
    rig.wire(2).send(&join.frame(station(2)));
    wait_for_eq("the group's reach", [1, 2], || reach(&rig));
    let state = || {
        let mut shown = rig.show("multicast");
        let group: Value = shown["groups"][0]["port"].take();
        let messages = Scrape::of(&rig).sum("trestle_snooping_messages_total", &[]);
        (shown["vlans"][0]["querier"].take(), group, messages)
    };
    let before = state();
    assert_eq!(before, ("10.0.0.1".into(), "p2".into(), 2.0));

    std::thread::scope(|scope| {
        let restart = scope.spawn(|| {
            rig.signal_control(Signal::KILL);
            wait_until("a new control process answers", || {
                rig.try_cli("show multicast").success
            });
        });
        while !restart.is_finished() {
            assert!(reach(&rig).contains(&2));
        }
    });
    assert_eq!(state(), before);
    wait_for_eq("the group's reach", [1, 2, 3], || reach(&rig));
    ask(&rig);
    wait_for_eq("the group's reach", [1, 2], || reach(&rig));
    rig.discard();
}
