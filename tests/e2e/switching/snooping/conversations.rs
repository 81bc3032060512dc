//! Seeded conversations of queriers and hosts, in odd but legal words. Trestle and the Linux bridge
//! must send each message to the same ports, and each group to its listeners and routers alone.

use std::{collections::BTreeSet, net::IpAddr};

use fastrand::Rng;

use super::{
    messages::*,
    twins::{Reach, SENDER, SOURCES, Twins, UNCHECKED},
};
use crate::{metrics::Scrape, support::*};

const NETWORKS: usize = 8;
const LAPS: usize = 5;
const HOSTS: usize = 6;
/// Hosts of every version listen to the first two groups, from any source. Only the newest listen
/// to the others: to the third from named sources, and to the fourth in either way.
const GROUPS: [u8; 4] = [1, 2, 3, 4];
/// Linux can lose a listener to any source whose port also has one that names its sources.
const MIXED: u8 = 4;
const UNWANTED: u8 = 9;
/// A source that sends nothing.
const SILENT: u8 = 9;
const SUPPRESS: u8 = 8;

#[derive(Debug, Clone, PartialEq)]
enum Filter {
    /// With no sources, the host does not listen.
    Include(BTreeSet<u8>),
    Exclude(BTreeSet<u8>),
}

const DEAF: Filter = Filter::Include(BTreeSet::new());

struct Listener {
    port: usize,
    /// Of IGMP. MLD's is one less, but at least 1.
    version: u8,
    address: IpAddr,
    filters: [Filter; GROUPS.len()],
}

/// One family's querier and hosts on one network.
struct Conversation {
    network: usize,
    family: Family,
    random: Rng,
    querier: (usize, IpAddr),
    routers: BTreeSet<usize>,
    hosts: Vec<Listener>,
    /// Each frame's name, and what it said.
    said: Vec<(Mac, String)>,
}

impl Conversation {
    fn new(seed: u64, network: usize, family: Family) -> Self {
        let mut random = Rng::with_seed(seed << 16 | (network as u64) << 1 | family as u64);
        let port = random.usize(1..SENDER);
        let is_a_switch = family == Family::V4 && random.u8(..3) == 0;
        let hosts = (0..HOSTS as u8).map(|number| Listener {
            port: random.usize(1..SENDER),
            version: random
                .choice([family.pick(1, 2), 2, 2, 3, 3, 3, 3])
                .unwrap(),
            address: match random.u8(..4) {
                0 => family.unspecified(),
                _ => family.host(100 + number),
            },
            filters: [DEAF; GROUPS.len()],
        });
        Self {
            network,
            family,
            querier: (
                port,
                if is_a_switch {
                    family.unspecified()
                } else {
                    family.host(1)
                },
            ),
            routers: [port].into(),
            hosts: hosts.collect(),
            random,
            said: Vec::new(),
        }
    }

    fn say(&mut self, twins: &mut Twins, port: usize, packet: Packet) {
        let packet = packet.dressed(&mut self.random);
        let name = twins.send(self.network, port, &packet);
        self.said
            .push((name, format!("into port {port}: {packet:02x?}")));
    }

    fn sources(&self, numbers: &BTreeSet<u8>) -> Vec<IpAddr> {
        numbers.iter().map(|&it| self.family.source(it)).collect()
    }

    /// Any robustness and interval, and at random the S flag.
    fn extend(&mut self, query: Packet) -> Packet {
        let interval = self.random.choice([0, 1, 125, 0x80, 0xff]).unwrap();
        query.extended(self.random.u8(..16), interval, &[])
    }

    /// The querier speaks twice, and perhaps another router shows itself.
    fn begin(&mut self, twins: &mut Twins) {
        let (port, address) = self.querier;
        for _ in 0..2 {
            let query = match self.random.bool() {
                true => Packet::old_query(address, None, self.random.u8(1..4)),
                false => {
                    let query = Packet::old_query(address, None, self.random.u8(0..4));
                    self.extend(query)
                }
            };
            self.say(twins, port, query);
        }
        let (port, address) = (self.random.usize(1..SENDER), self.family.host(2));
        let (packet, is_router) = match self.random.u8(..5) {
            kind @ 0..3 => (Packet::router_discovery(address, kind), kind == 0),
            3 if self.family == Family::V4 => (Packet::pim_hello(address), true),
            _ => return,
        };
        self.routers.extend(is_router.then_some(port));
        // Where it goes is not compared: Linux prunes link-local IPv6 groups, and we never do.
        twins.send(self.network, port, &packet.dressed(&mut self.random));
    }

    fn general_query(&mut self, twins: &mut Twins) {
        let (port, address) = self.querier;
        let query = Packet::old_query(address, None, self.random.u8(self.family.pick(0, 1)..128));
        let query = if self.random.u8(..4) == 0 {
            query.slowest()
        } else {
            query
        };
        let query = if self.random.bool() {
            self.extend(query)
        } else {
            query
        };
        self.say(twins, port, query);
        (0..GROUPS.len()).for_each(|group| self.answer(twins, group));
    }

    /// Every listener of the group tells its state.
    fn answer(&mut self, twins: &mut Twins, group: usize) {
        for host in 0..HOSTS {
            match self.hosts[host].filters[group].clone() {
                filter if filter == DEAF => {}
                Filter::Include(sources) => {
                    self.report(twins, host, group, &[(IS_INCLUDE, sources)])
                }
                Filter::Exclude(sources) => {
                    self.report(twins, host, group, &[(IS_EXCLUDE, sources)])
                }
            }
        }
    }

    fn report(
        &mut self,
        twins: &mut Twins,
        host: usize,
        group: usize,
        news: &[(u8, BTreeSet<u8>)],
    ) {
        let Listener {
            port,
            version,
            address,
            ..
        } = self.hosts[host];
        let (group, unwanted) = (
            self.family.group(GROUPS[group]),
            self.family.group(UNWANTED),
        );
        if version < 3 {
            let packet = match news[0].0 {
                TO_INCLUDE => Packet::leave(address, group),
                _ => Packet::old_report(address, group, version),
            };
            return self.say(twins, port, packet);
        }
        let mut records = Vec::new();
        for _ in 0..self.random.u8(..3) {
            let (kind, group) = match self.random.u8(..3) {
                0 => (self.random.choice([0, 7, 255]).unwrap(), unwanted),
                1 => (
                    self.random
                        .choice([IS_INCLUDE, TO_INCLUDE, ALLOW, BLOCK])
                        .unwrap(),
                    unwanted,
                ),
                _ => (IS_EXCLUDE, self.family.link_local_group(251)),
            };
            records.push(record(kind, group, &[], 0));
        }
        for (place, (kind, sources)) in (1..).zip(news) {
            // Linux does not skip auxiliary data, so only the last record has any.
            let auxiliary = if place == news.len() {
                self.random.u8(..3)
            } else {
                0
            };
            records.push(record(*kind, group, &self.sources(sources), auxiliary));
        }
        self.say(twins, port, Packet::report(address, &records));
    }

    /// A host changes its mind (RFC 3376, 5.1), and the querier asks who is left (6.4.2).
    fn change(&mut self, twins: &mut Twins) {
        let (host, mut group) = (
            self.random.usize(..HOSTS),
            self.random.usize(..GROUPS.len()),
        );
        let version = self.hosts[host].version;
        group %= if version < 3 { 2 } else { GROUPS.len() };
        let old = self.hosts[host].filters[group].clone();
        let new = match self.random.u8(..3) {
            _ if version > 1 && old != DEAF && self.random.bool() => DEAF,
            way if group == 2 || (group == 3 && way < 2) => {
                Filter::Include(SOURCES.into_iter().filter(|_| self.random.bool()).collect())
            }
            0 if version == 3 => Filter::Exclude([SILENT].into()),
            _ => Filter::Exclude([].into()),
        };
        let news = match (&old, &new) {
            _ if old == new => return,
            (Filter::Include(a), Filter::Include(b)) => vec![(ALLOW, b - a), (BLOCK, a - b)],
            (Filter::Exclude(a), Filter::Exclude(b)) => vec![(ALLOW, a - b), (BLOCK, b - a)],
            (_, Filter::Include(sources)) => vec![(TO_INCLUDE, sources.clone())],
            (_, Filter::Exclude(sources)) => vec![(TO_EXCLUDE, sources.clone())],
        };
        self.hosts[host].filters[group] = new;
        self.report(twins, host, group, &news);

        let (port, address) = self.querier;
        let query = Packet::old_query(address, Some(self.family.group(GROUPS[group])), 1);
        let (robustness, (kind, sources)) = (self.random.u8(..4), news.last().unwrap());
        let query = match *kind {
            BLOCK if !sources.is_empty() => query.extended(robustness, 0, &self.sources(sources)),
            TO_INCLUDE if self.random.bool() => query,
            TO_INCLUDE => query.extended(robustness, 0, &[]),
            // Nobody answers, and that must end nothing.
            _ => return self.say(twins, port, query.extended(SUPPRESS | robustness, 0, &[])),
        };
        self.say(twins, port, query);
        self.answer(twins, group);
    }

    fn wanted(&self) -> Vec<((usize, IpAddr), Reach)> {
        let groups = GROUPS.into_iter().chain([UNWANTED]).enumerate();
        Vec::from_iter(groups.map(|(index, group)| {
            let listens = |host: &&Listener| host.filters.get(index).is_some_and(|it| *it != DEAF);
            let listeners = self.hosts.iter().filter(listens).map(|host| host.port);
            let ports = &self.routers | &listeners.collect();
            let trestle = String::from_iter(ports.iter().map(usize::to_string));
            let linux = if group == MIXED {
                UNCHECKED.into()
            } else {
                trestle.clone()
            };
            (
                (self.network, self.family.group(group)),
                Reach { trestle, linux },
            )
        }))
    }
}

#[track_caller]
fn settle(twins: &mut Twins, all: &[Conversation]) {
    let wanted = Vec::from_iter(all.iter().flat_map(Conversation::wanted));
    twins.expect(&wanted, |network| {
        let said = all
            .iter()
            .filter(|it| it.network == network)
            .flat_map(|it| &it.said);
        Vec::from_iter(said.map(|(_, words)| words.as_str())).join("\n")
    });
}

#[test]
fn random_conversations_go_as_in_the_linux_bridge() {
    let seed = std::env::var("TRESTLE_SNOOPING_SEED").map_or(4541, |seed| seed.parse().unwrap());
    let mut twins = Twins::start(NETWORKS);
    let both = |network| [Family::V4, Family::V6].map(|it| Conversation::new(seed, network, it));
    let mut all = Vec::from_iter((0..NETWORKS).flat_map(both));
    // A query inside a service tag is a customer's: it marks no router port, and is no error.
    let query = Packet::old_query(Family::V4.host(1), None, 1).frame(station(1));
    for port in 1..SENDER {
        (twins.rig.wire(port)).send(&frame::with_tag(&query, frame::SERVICE_TAG, 10));
    }
    all.iter_mut().for_each(|it| it.begin(&mut twins));
    settle(&mut twins, &all);
    for _ in 0..LAPS {
        for conversation in &mut all {
            (0..6).for_each(|_| conversation.change(&mut twins));
            if conversation.random.u8(..3) == 0 {
                conversation.general_query(&mut twins);
            }
        }
        settle(&mut twins, &all);
    }

    let said = Vec::from_iter(all.iter().flat_map(|it| &it.said));
    for (frame, words) in &said {
        let Reach { trestle, linux } = twins.reach(*frame);
        assert_eq!(trestle, linux, "{words}");
    }
    assert!(said.len() > 500, "only {} messages", said.len());
    assert_eq!(
        Scrape::of(&twins.rig).sum("trestle_snooping_errors_total", &[]),
        0.0
    );
}
