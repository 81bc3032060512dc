//! A peer played by hand.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::num::NonZeroU32;
use std::os::fd::OwnedFd;

use md4::{Digest, Md4};
use rustix::net::{self, AddressFamily, Protocol, RecvFlags, SendFlags, SocketType};

use super::{configure, oid, peer, router};
use crate::support::snmp::{Manager, TrapReceiver};
use crate::support::*;

pub const OPEN: u8 = 1;
pub const UPDATE: u8 = 2;
pub const ERROR: u8 = 3;
pub const KEEPALIVE: u8 = 4;
pub const CEASE: u8 = 5;
pub const REFRESH: u8 = 6;
const IP_HEADER_LEN: usize = 20;

/// A router at 10.0.0.N. The speaker is 10.0.0.1, in domain 1.
pub struct Script {
    socket: OwnedFd,
    sequence: u32,
    acknowledgement: u32,
}

fn address(host: u8) -> SocketAddrV4 {
    SocketAddrV4::new(Ipv4Addr::new(10, 0, 0, host), 0)
}

impl Script {
    pub fn new(node: &Node, host: u8) -> Self {
        node.ip(&format!("address add 10.0.0.{host}/24 dev eth0"));
        let protocol = NonZeroU32::new(45).map(Protocol::from_raw);
        let open = || net::socket(AddressFamily::INET, SocketType::RAW, protocol);
        let socket = node.enter(open).unwrap();
        net::bind(&socket, &address(host)).unwrap();
        Self {
            socket,
            sequence: 1,
            acknowledgement: 0,
        }
    }

    pub fn send(&mut self, kind: u8, body: &[u8]) {
        let [high, low] = (30 + body.len() as u16).to_be_bytes();
        let numbers = [self.sequence, self.acknowledgement].map(u32::to_be_bytes);
        let mut pdu = [
            &[0x85, high, low, kind],
            numbers.as_flattened(),
            &[50, 0],
            &[0; 16],
            body,
        ]
        .concat();
        let pattern = Md4::digest(&pdu);
        pdu[14..30].copy_from_slice(&pattern);
        net::sendto(&self.socket, &pdu, SendFlags::empty(), &address(1)).unwrap();
        self.sequence += u32::from(matches!(kind, OPEN | UPDATE | REFRESH));
    }

    fn send_open(&mut self, domain: u8, confederation: u8) {
        self.send(
            OPEN,
            &[1, 0, 90, 4, 0, 2, 0x49, domain, 0, 1, 1, confederation, 1],
        );
    }

    /// A route from domain 2 to 10.N.0.0/16.
    pub fn send_route(&mut self, id: u8, network: u8, multi_exit_disc: u8) {
        let body: [&[u8]; 6] = [
            &[0, 0, 0, 34],
            &[0x40, 1, 0, 5, 0, 0, 0, id, 0],
            &[0x40, 3, 0, 6, 2, 0, 3, 2, 0x49, 2],
            &[0x80, 7, 0, 1, multi_exit_disc],
            &[0x40, 13, 0, 1, 1, 0x40, 15, 0, 1, 1],
            &[1, 1, 0xcc, 0, 3, 16, 10, network],
        ];
        self.send(UPDATE, &body.concat());
    }

    fn receive(&self) -> Option<Vec<u8>> {
        let mut packet = [0; 1500];
        let (len, _) = net::recv(&self.socket, &mut packet, RecvFlags::DONTWAIT).ok()?;
        Some(packet[IP_HEADER_LEN..len].to_vec())
    }

    /// Waits for a BISPDU of this kind that is not a retransmission.
    #[track_caller]
    pub fn expect(&mut self, kind: u8) -> Vec<u8> {
        let sequence = |pdu: &[u8]| u32::from_be_bytes(pdu[4..8].try_into().unwrap());
        let pdu = wait_for(&format!("a BISPDU of type {kind} arrives"), || {
            let mut arrived = std::iter::from_fn(|| self.receive());
            arrived.find(|pdu| pdu[3] == kind && sequence(pdu) > self.acknowledgement)
        });
        if matches!(kind, OPEN | UPDATE | REFRESH) {
            self.acknowledgement = sequence(&pdu);
        }
        pdu
    }

    /// Gives the speaker's OPEN and its first UPDATE.
    pub fn connect(&mut self) -> [Vec<u8>; 2] {
        let open = self.expect(OPEN);
        self.send_open(2, 0xb2);
        [open, self.expect(UPDATE)]
    }
}

/// Hosts 2 and 3 are peers in domain 2, host 4 is an internal peer, and host 5 is a stranger.
pub fn rig() -> (Bridge, Node, TrapReceiver, [Script; 4]) {
    let (mut speaker, node) = (router("speaker"), Node::new("peers"));
    link(&speaker, "eth0", &node, "eth0");
    speaker.ip("address add 10.0.0.1/24 dev eth0");
    let scripts = [2, 3, 4, 5].map(|host| Script::new(&node, host));
    let settings = [
        "prefixes = ['10.1.0.0/16', '192.0.2.0/24']\nconfederations = [['a1']]\ncapacity = 7\n",
        &peer(2, "10.0.0.2", 2),
        "multi_exit_disc = 33\n",
        &peer(3, "10.0.0.3", 2),
        &peer(4, "10.0.0.4", 1),
    ];
    configure(&speaker, 1, &settings.concat());
    let traps = TrapReceiver::start(&speaker);
    speaker.start("p1");
    (speaker, node, traps, scripts)
}

#[test]
fn each_trap_fires_on_its_cause() {
    let (speaker, _node, traps, [mut peer, _, mut internal, mut stranger]) = rig();
    peer.connect();
    peer.send_route(1, 2, 0);
    wait_for_eq("the prefixes", 3, || {
        speaker.show("idrp")["prefixes"].take()
    });
    let before = speaker.show("idrp");

    for _ in 0..10 {
        stranger.send_open(2, 0xb2);
        stranger.send_route(1, 5, 0);
    }
    let bomb = traps.expect(&oid("0.4"));
    assert_eq!(bomb.value(&oid("23.2")), Some("10.0.0.5"));
    assert_eq!(bomb.value(&oid("23.4")), Some("49 02"));
    wait_for_eq("the stranger's packets", 20, || {
        speaker.show("idrp")["stranger_packets"].take()
    });
    assert_eq!(speaker.show("idrp")["routes"], before["routes"]);
    assert_eq!(stranger.receive(), None);

    peer.send_route(1, 3, 0);
    assert_eq!(peer.expect(REFRESH)[30], 1, "a request");
    assert_eq!(traps.expect(&oid("0.3")).value(&oid("23.1")), Some("2"));
    assert_eq!(speaker.show("idrp")["prefixes"], 2);

    internal.send_open(1, 0xb2);
    assert_eq!(internal.expect(ERROR)[30..], [1, 7, 1, 1, 0xb2]);
    let (error, mismatch) = (traps.expect(&oid("0.1")), traps.expect(&oid("0.2")));
    assert_eq!(error.value(&oid("23.8")), Some("7"));
    assert_eq!(mismatch.value(&oid("23.6")), Some("01 01 A1"));
    assert_eq!(mismatch.value(&oid("23.5")), Some("01 01 B2"));
    assert_eq!(traps.received(&oid("0.4")).len(), 1, "throttled");
}

#[test]
fn snmp_turns_on_multi_exit_and_the_route_server() {
    let (speaker, _node, _traps, [mut costly, mut cheap, ..]) = rig();
    for (peer, multi_exit_disc) in [(&mut costly, 20), (&mut cheap, 10)] {
        peer.connect();
        peer.send_route(1, 2, multi_exit_disc);
    }
    let manager = Manager::new(&speaker);
    wait_for_eq("bisUpdatesIn", 1, || manager.number(&oid("22.1.13.3")));
    let next_hop = || speaker.show("idrp")["routes"][1]["next_hop"].take();
    wait_for_eq("the next hop", "10.0.0.2", next_hop);
    manager.set(&format!("{} i 1", oid("11.0")));
    wait_for_eq("the next hop", "10.0.0.3", next_hop);

    manager.set(&format!("{} i 1", oid("12.0")));
    let server_allowed = [0x40, 4, 0, 10, 0xff, 1, 1, 0xcc, 4, 10, 0, 0, 1, 0];
    let update = cheap.expect(UPDATE);
    assert!(
        update
            .windows(14)
            .any(|attribute| attribute == server_allowed)
    );
}
