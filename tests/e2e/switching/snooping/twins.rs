//! Many networks at once, each of which exists twice: as a VLAN of Trestle's, and as a Linux bridge.

use std::{collections::BTreeMap, net::IpAddr};

use super::messages::{Family, Packet};
use crate::{
    support::*,
    switching::rig::{Rig, broadcast},
};

pub const PORTS: usize = 5;
/// The port that data comes from.
pub const SENDER: usize = PORTS;
/// Data comes from each of these.
pub const SOURCES: [u8; 2] = [1, 2];
/// Each frame is from a station of its own, counted from here.
const FIRST_STATION: u32 = 0x10_0000;

/// Port numbers as digits, such as `"134"`.
pub type Ports = String;

/// The ports that a frame left by.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Reach {
    pub trestle: Ports,
    pub linux: Ports,
}

/// Stands for any ports, where the Linux bridge is known to go wrong.
pub const UNCHECKED: &str = "*";

impl Reach {
    fn fits(&self, wanted: &Self) -> bool {
        self.trestle == wanted.trestle && [&*self.linux, UNCHECKED].contains(&&*wanted.linux)
    }
}

pub struct Twins {
    pub rig: Rig,
    _nodes: [Node; 2],
    /// For each network, the far ends of its Linux bridge's ports.
    linux: Vec<Vec<Wire>>,
    sent: u32,
    copies: BTreeMap<Mac, Reach>,
}

fn vlan(network: usize) -> u16 {
    10 + network as u16
}

fn add(ports: &mut Ports, more: impl IntoIterator<Item = char>) {
    let mut all = Vec::from_iter(ports.chars().chain(more));
    all.sort_unstable();
    all.dedup();
    *ports = all.into_iter().collect();
}

impl Twins {
    /// The first network is untagged on Trestle's ports, and the others are tagged.
    pub fn start(networks: usize) -> Self {
        let (node, outside) = (Node::new("linux"), Node::new("outside"));
        let mut script = String::new();
        for network in 0..networks {
            script += &format!(
                "link add br{network} up type bridge mcast_snooping 1 mcast_igmp_version 3 \
                 mcast_mld_version 2 mcast_last_member_interval 10\n"
            );
            for port in 1..=PORTS {
                let name = format!("n{network}p{port}");
                link(&node, &name, &outside, &name);
                script += &format!("link set {name} master br{network}\n");
            }
        }
        node.ip(&script);
        let wires = |network| (1..=PORTS).map(move |port| format!("n{network}p{port}"));
        let linux = (0..networks).map(|it| wires(it).map(|end| outside.wire_on(&end)).collect());
        let linux = linux.collect();
        let keys = format!("vlan = 10\ntagged_vlans = ['11-{}']", vlan(networks));
        let rig = Rig::start(&[&*keys; PORTS], "[snooping]\nenabled = true\n");
        wait_until("the Linux bridges forward", || {
            node.run("bridge link").matches("forwarding").count() == networks * PORTS
        });
        Self {
            rig,
            _nodes: [node, outside],
            linux,
            sent: 0,
            copies: BTreeMap::new(),
        }
    }

    /// Sends the packet into both twins. Returns the name of its frame.
    pub fn send(&mut self, network: usize, port: usize, packet: &Packet) -> Mac {
        self.sent += 1;
        let name = station(FIRST_STATION + self.sent);
        let frame = packet.frame(name);
        self.linux[network][port - 1].send(&frame);
        let priority = (self.sent % 8) as u16 * 0x2000;
        self.rig.wire(port).send(&match network {
            0 if priority == 0 => frame,
            0 => frame::tagged(&frame, priority),
            _ => frame::tagged(&frame, priority | vlan(network)),
        });
        name
    }

    /// Waits until every frame has come out.
    pub fn flush(&mut self) {
        let trestle = [(true, &self.rig.wires)].into_iter();
        for (is_trestle, wires) in trestle.chain(self.linux.iter().map(|wires| (false, wires))) {
            for (from, wire) in (1..).zip(wires) {
                wire.send(&broadcast(from, 0));
            }
            for (port, wire) in ('1'..).zip(wires) {
                let mut markers = 0;
                wire.expect("a marker from each other port", |frame| {
                    markers += usize::from(frame::number(frame).is_some());
                    let reach = self.copies.entry(frame::source(frame)).or_default();
                    add(
                        if is_trestle {
                            &mut reach.trestle
                        } else {
                            &mut reach.linux
                        },
                        [port],
                    );
                    markers == PORTS - 1
                });
            }
        }
    }

    /// Where a frame went that was sent before the last flush.
    pub fn reach(&self, frame: Mac) -> Reach {
        self.copies.get(&frame).cloned().unwrap_or_default()
    }

    /// Where each network's group goes now, from any source.
    pub fn probe(&mut self, groups: &[(usize, IpAddr)]) -> Vec<Reach> {
        let frames = Vec::from_iter(groups.iter().map(|&(network, group)| {
            let family = if group.is_ipv4() {
                Family::V4
            } else {
                Family::V6
            };
            SOURCES.map(|it| self.send(network, SENDER, &Packet::data(family.source(it), group)))
        }));
        self.flush();
        let both = frames.into_iter().map(|frames| {
            let [mut reach, other] = frames.map(|frame| self.reach(frame));
            add(&mut reach.trestle, other.trestle.chars());
            add(&mut reach.linux, other.linux.chars());
            reach
        });
        both.collect()
    }

    /// Waits until each group has its reach. `story` tells what led up to a failure.
    #[track_caller]
    pub fn expect(&mut self, wanted: &[((usize, IpAddr), Reach)], story: impl Fn(usize) -> String) {
        let groups = Vec::from_iter(wanted.iter().map(|(group, _)| *group));
        let deadline = std::time::Instant::now() + PATIENCE;
        loop {
            let mut found = self.probe(&groups).into_iter().zip(wanted);
            let Some((got, ((network, group), reach))) = found.find(|(got, it)| !got.fits(&it.1))
            else {
                return;
            };
            assert!(
                std::time::Instant::now() < deadline,
                "{}\n{group} of network {network} has {got:?}, and not {reach:?}",
                story(*network),
            );
            // Each probe is hundreds of frames.
            std::thread::sleep(std::time::Duration::from_millis(200));
        }
    }
}
