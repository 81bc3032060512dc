//! Storm control, address limits, isolation, and the learning and flooding switches.

use std::time::Instant;

use super::rig::{Rig, broadcast, unicast};
use crate::support::*;

const GROUP: Mac = Mac([0x01, 0x00, 0x5e, 1, 2, 3]);

#[test]
fn storm_control_limits_only_its_own_kind() {
    const LIMIT: u64 = 100;
    const BURST: u32 = 300;
    let rig = Rig::start(&["", ""], "");
    rig.forwards(2, &broadcast(2, 0), &[1]);
    let kinds = [
        ("broadcast", Mac::BROADCAST),
        ("multicast", GROUP),
        ("unknown_unicast", station(99)),
    ];
    for (limited, storm) in kinds {
        rig.cli(&format!("set port.p1.storm_{limited} {LIMIT}"));
        let (start, dropped_before) = (Instant::now(), rig.drops(1, "storm"));
        let mut passed = 0;
        for number in 0..BURST {
            rig.wire(1)
                .send(&frame::numbered(storm, station(1), number));
        }
        wait_for_eq("frames passed or counted", u64::from(BURST), || {
            passed += rig
                .wire(2)
                .drain()
                .iter()
                .filter_map(|frame| frame::number(frame))
                .count() as u64;
            passed + rig.drops(1, "storm") - dropped_before
        });
        // A tenth of a second's worth may pass at once.
        let allowed = LIMIT / 10 + 1 + LIMIT * start.elapsed().as_millis() as u64 / 1000;
        assert!(
            (LIMIT / 10..=allowed).contains(&passed),
            "{passed} {limited} frames passed"
        );

        let others = kinds
            .iter()
            .map(|&(_, to)| to)
            .filter(|&to| to != storm)
            .chain([station(2)]);
        for to in others {
            (0..50)
                .for_each(|number| rig.forwards(1, &frame::numbered(to, station(1), number), &[2]));
        }
        rig.cli(&format!("unset port.p1.storm_{limited}"));
    }
}

#[test]
fn one_port_cannot_fill_the_fdb() {
    let rig = Rig::start(&["max_addresses = 3", "", ""], "");
    for source in 11..=20 {
        rig.forwards(1, &broadcast(source, source), &[2, 3]);
    }
    assert_eq!(rig.show("fdb").as_array().unwrap().len(), 3);
    wait_for_eq("refused addresses", 7, || {
        rig.port(1)["address_limit"].take()
    });
    rig.forwards(2, &unicast(13, 2, 0), &[1]);
    rig.forwards(2, &unicast(14, 2, 1), &[1, 3]);

    // Nor can it take addresses from other ports, until a flush makes room.
    rig.forwards(1, &broadcast(2, 2), &[2, 3]);
    rig.forwards(3, &unicast(2, 3, 3), &[2]);
    rig.cli("fdb flush --port p1");
    rig.forwards(1, &broadcast(14, 4), &[2, 3]);
    rig.forwards(2, &unicast(14, 2, 5), &[1]);
}

#[test]
fn isolated_ports_reach_only_the_others() {
    let rig = Rig::start(&["isolated = true", "isolated = true", ""], "");
    rig.forwards(1, &broadcast(1, 1), &[3]);
    rig.forwards(2, &broadcast(2, 2), &[3]);
    rig.forwards(3, &broadcast(3, 3), &[1, 2]);
    rig.forwards(1, &unicast(3, 1, 4), &[3]);
    rig.forwards(3, &unicast(2, 3, 5), &[2]);
    rig.refuses(1, &unicast(2, 1, 6), "isolated");
    let explanation = rig.cli(&format!(
        "explain --port p1 --source {} --destination {}",
        station(1),
        station(2)
    ));
    assert!(explanation.contains("isolated"), "{explanation}");

    rig.cli("set port.p2.isolated false");
    rig.forwards(1, &unicast(2, 1, 7), &[2]);
}

#[test]
fn learning_and_each_kind_of_flood_can_be_switched_off() {
    let rig = Rig::start(
        &[
            "learning = false",
            "flood_unicast = false",
            "flood_multicast = false",
            "flood_broadcast = false",
        ],
        "",
    );
    rig.forwards(1, &unicast(99, 1, 1), &[3, 4]);
    rig.forwards(1, &frame::numbered(GROUP, station(1), 2), &[2, 4]);
    rig.forwards(1, &broadcast(1, 3), &[2, 3]);

    rig.forwards(2, &unicast(1, 2, 4), &[1, 3, 4]);
    rig.forwards(1, &unicast(2, 1, 5), &[2]);

    rig.cli("set port.p1.learning true");
    rig.forwards(1, &broadcast(1, 6), &[2, 3]);
    rig.forwards(2, &unicast(1, 2, 7), &[1]);
}

#[test]
fn a_flapping_address_is_named_without_flooding_the_log() {
    const MOVES: u32 = 400;
    let rig = Rig::start(&["", ""], "");
    let start = Instant::now();
    for number in 0..=MOVES {
        let (from, to) = if number % 2 == 0 { (1, 2) } else { (2, 1) };
        rig.forwards(from, &broadcast(7, number), &[to]);
    }
    let address = station(7).to_string();
    rig.wait_for_log(&address);

    let log = rig.log();
    let warnings: Vec<_> = log.lines().filter(|line| line.contains(&address)).collect();
    assert!(
        warnings[0].contains("p1") && warnings[0].contains("p2"),
        "{log}"
    );
    assert!(
        warnings.len() as u64 <= 1 + start.elapsed().as_secs(),
        "{log}"
    );
    let moved = |port| rig.port(port)["moved"].as_u64().unwrap();
    wait_for_eq("moves", u64::from(MOVES), || moved(1) + moved(2));
}
