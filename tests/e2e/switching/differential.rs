//! The same seeded frames go through Trestle and through another switch, and the same bytes must
//! leave the same ports.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::rig::{MARKER_SOURCE, Rig, broadcast, unicast, wire_up};
use crate::support::*;

const FRAMES: u32 = 1500;
const STATIONS: u32 = 12;
const PORTS: [&str; 5] = ["p1", "p2", "p3", "p4", "p5"];

/// For each frame number, the copies that came out, in the order of their ports.
type Copies = BTreeMap<u32, Vec<(usize, Vec<u8>)>>;

/// A switch under comparison. A broadcast in `marker_vlans[n]` from port `n + 1` must reach port 1,
/// or port 2 if it came from port 1.
struct Subject<'a> {
    wires: &'a [Wire],
    marker_vlans: Option<[u16; 5]>,
    copies: Copies,
}

impl<'a> Subject<'a> {
    fn new(wires: &'a [Wire], marker_vlans: Option<[u16; 5]>) -> Self {
        Self {
            wires,
            marker_vlans,
            copies: Copies::new(),
        }
    }

    /// Each frame is followed by a marker, so that it has taught the switch before the next is sent.
    fn run(mut self, frames: &[(usize, Vec<u8>)]) -> Copies {
        let mut markers = FRAMES..;
        for (port, frame) in frames {
            self.wires[port - 1].send(frame);
            self.mark(*port, markers.next().unwrap());
        }
        for port in 1..=PORTS.len() {
            self.mark(port, markers.next().unwrap());
        }
        self.copies.retain(|&number, _| number < FRAMES);
        self.copies.values_mut().for_each(|copies| copies.sort());
        self.copies
    }

    fn mark(&mut self, port: usize, number: u32) {
        let plain = broadcast(MARKER_SOURCE, number);
        let tagged = self
            .marker_vlans
            .map(|vlans| frame::tagged(&plain, vlans[port - 1]));
        self.wires[port - 1].send(&tagged.unwrap_or(plain));
        let watcher = if port == 1 { 2 } else { 1 };
        let wires = self.wires;
        wires[watcher - 1].expect("the marker", |frame| {
            self.record(watcher, frame.to_vec());
            frame::number(frame) == Some(number)
        });
        for (port, wire) in (1..).zip(wires) {
            wire.drain()
                .into_iter()
                .for_each(|frame| self.record(port, frame));
        }
    }

    fn record(&mut self, port: usize, frame: Vec<u8>) {
        if let Some(number) = frame::number(&frame) {
            self.copies.entry(number).or_default().push((port, frame));
        }
    }
}

/// Stations mostly stay on one port, and now and then move.
fn random_frames(
    seed: u64,
    mut dress: impl FnMut(&mut Rng, Vec<u8>) -> Vec<u8>,
) -> Vec<(usize, Vec<u8>)> {
    let mut random = Rng::with_seed(seed);
    let frames = (0..FRAMES).map(|number| {
        let source = random.u32(1..=STATIONS);
        let home = source as usize % PORTS.len() + 1;
        let port = if random.u8(0..10) == 0 {
            random.usize(1..=PORTS.len())
        } else {
            home
        };
        let destination = match random.u8(0..10) {
            0 => Mac::BROADCAST,
            1 => Mac([0x01, 0x00, 0x5e, 0, 1, random.u8(..)]),
            _ => station(random.u32(1..=STATIONS + 2)),
        };
        let length = if random.bool() {
            frame::MIN_LEN
        } else {
            random.usize(frame::MIN_LEN..=1500)
        };
        (
            port,
            dress(
                &mut random,
                frame::sized(destination, station(source), number, length),
            ),
        )
    });
    frames.collect()
}

#[track_caller]
fn assert_same(frames: &[(usize, Vec<u8>)], trestle: &Copies, other: &Copies) {
    let heads = |copies: Option<&Vec<(usize, Vec<u8>)>>| -> Vec<String> {
        let copies = copies.into_iter().flatten();
        copies
            .map(|(port, frame)| format!("p{port}, {} bytes: {:02x?}", frame.len(), &frame[..24]))
            .collect()
    };
    for (number, sent) in (0..).zip(frames) {
        let (ours, theirs) = (trestle.get(&number), other.get(&number));
        assert!(
            ours == theirs,
            "frame {number} into {:#?}\nTrestle: {:#?}\nthe other: {:#?}",
            heads(Some(&vec![sent.clone()])),
            heads(ours),
            heads(theirs),
        );
    }
    let with = |copies: usize| {
        (0..FRAMES)
            .filter(|number| other.get(number).map_or(0, Vec::len).min(2) == copies)
            .count()
    };
    let (dropped, forwarded, flooded) = (with(0), with(1), with(2));
    assert!(
        dropped.min(forwarded).min(flooded) > 100,
        "too few of one outcome: {dropped}, {forwarded}, {flooded}"
    );
}

#[test]
fn vlans_behave_as_in_open_vswitch() {
    // Two trunks, a hybrid port and two access ports.
    let (trestle_ports, ovs_ports): (Vec<_>, Vec<_>) = [
        ("tagged_vlans = [10, 20, 30, 4094]", "trunks=10,20,30,4094"),
        ("tagged_vlans = [10, 4094]", "trunks=10,4094"),
        (
            "vlan = 30\ntagged_vlans = [10, 20]",
            "vlan_mode=native-untagged tag=30 trunks=10,20,30",
        ),
        ("vlan = 10", "vlan_mode=native-untagged tag=10 trunks=10"),
        ("vlan = 20", "vlan_mode=native-untagged tag=20 trunks=20"),
    ]
    .into_iter()
    .unzip();
    let markers = Some([10, 10, 10, 10, 20]);
    let node = Node::new("ovs");
    let (_outside, wires) = wire_up(&node, PORTS.len());
    let ovs = node.open_vswitch("", &PORTS);
    // Cached flows lag behind the address table, so every frame is made to take the slow path.
    let mut settings = "set open_vswitch . other_config:flow-limit=0".to_owned();
    for (port, keys) in PORTS.iter().zip(ovs_ports) {
        settings += &format!(" -- set port {port} {keys}");
    }
    ovs.vsctl(&settings).unwrap();
    ovs.appctl("upcall/set-flow-limit 0").unwrap();
    let rig = Rig::start(&trestle_ports, "");

    let frames = random_frames(0x8021, |random, plain| {
        let priority = random.u16(0..8) << 13;
        match random
            .choice([0, 10, 10, 10, 20, 20, 30, 99, 4094, 4095])
            .unwrap()
        {
            _ if random.u8(0..4) == 0 => plain,
            vlan @ (10 | 20) if random.u8(0..5) == 0 => {
                frame::tagged(&frame::tagged(&plain, 30), priority | vlan)
            }
            vlan => frame::tagged(&plain, priority | vlan),
        }
    });
    let run = |wires, frames: &[_]| Subject::new(wires, markers).run(frames);
    assert_same(&frames, &run(&rig.wires, &frames), &run(&wires, &frames));

    // The differences that docs/switching.md lists.
    let plain = unicast(0xeeee, 0xdddd, 0);
    let (nested, service, drop_eligible) = (
        frame::tagged(&frame::tagged(&plain, 10), 30),
        frame::with_tag(&plain, frame::SERVICE_TAG, 20),
        frame::tagged(&plain, 0x1000 | 4094),
    );
    for (port, sent, ours, theirs) in [
        (
            1,
            &nested,
            vec![(3, nested.clone())],
            vec![(3, frame::tagged(&plain, 10))],
        ),
        (
            5,
            &service,
            vec![
                (1, frame::tagged(&service, 20)),
                (3, frame::tagged(&service, 20)),
            ],
            vec![(1, service.clone()), (3, service.clone())],
        ),
        (
            1,
            &drop_eligible,
            vec![(2, drop_eligible.clone())],
            vec![(2, frame::tagged(&plain, 4094))],
        ),
    ] {
        let frames = [(port, sent.clone())];
        assert_eq!(run(&rig.wires, &frames)[&0], ours);
        assert_eq!(run(&wires, &frames)[&0], theirs);
    }
}

#[test]
fn without_vlans_it_behaves_as_the_linux_bridge() {
    let node = Node::new("linux");
    let (_outside, wires) = wire_up(&node, PORTS.len());
    node.linux_bridge("", &PORTS);
    let rig = Rig::start(&[""; 5], "");
    wait_until("the Linux bridge forwards", || {
        node.run("bridge link").matches("forwarding").count() == PORTS.len()
    });

    let frames = random_frames(0x802d, |random, mut plain| match random.u8(0..20) {
        0..3 => frame::tagged(&plain, random.u16(..)),
        3 => frame::with_tag(
            &frame::tagged(&plain, random.u16(..)),
            frame::SERVICE_TAG,
            random.u16(..),
        ),
        4 => {
            let not_a_station =
                random.choice([Mac::default(), Mac::BROADCAST, Mac([3, 0, 0, 0, 0, 1])]);
            plain[6..12].copy_from_slice(&not_a_station.unwrap().0);
            plain
        }
        // From a station that nothing is sent to, because only Linux learns from these.
        5 => [
            &frame::link_local(random.u8(0..16)).0,
            &station(0xdddd).0,
            &plain[12..],
        ]
        .concat(),
        _ => plain,
    });
    let run = |wires| Subject::new(wires, None).run(&frames);
    assert_same(&frames, &run(&rig.wires), &run(&wires));
}
