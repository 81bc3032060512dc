//! IGMP and MLD frames, in any of the shapes that the RFCs allow.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fastrand::Rng;

use crate::support::*;

pub const IS_INCLUDE: u8 = 1;
pub const IS_EXCLUDE: u8 = 2;
pub const TO_INCLUDE: u8 = 3;
pub const TO_EXCLUDE: u8 = 4;
pub const ALLOW: u8 = 5;
pub const BLOCK: u8 = 6;

const IGMP: u8 = 2;
const UDP: u8 = 17;
const ICMPV6: u8 = 58;
const PIM: u8 = 103;
pub const HOP_BY_HOP: u8 = 0;
const DESTINATION_OPTIONS: u8 = 60;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    V4,
    V6,
}

impl Family {
    pub fn pick<T>(self, v4: T, v6: T) -> T {
        if self == Self::V4 { v4 } else { v6 }
    }

    fn address(self, v4: [u8; 3], v6: u16, last: u8) -> IpAddr {
        let v4 = Ipv4Addr::new(v4[0], v4[1], v4[2], last);
        let v6 = Ipv6Addr::new(v6, 0, 0, 0, 0, 0, 0, last.into());
        self.pick(v4.into(), v6.into())
    }

    pub fn group(self, number: u8) -> IpAddr {
        self.address([239, 1, 2], 0xff15, number)
    }

    pub fn link_local_group(self, number: u8) -> IpAddr {
        self.address([224, 0, 0], 0xff02, number)
    }

    pub fn host(self, number: u8) -> IpAddr {
        self.address([10, 0, 0], 0xfe80, number)
    }

    pub fn source(self, number: u8) -> IpAddr {
        self.address([192, 0, 2], 0xfd00, number)
    }

    pub fn unspecified(self) -> IpAddr {
        self.address([0; 3], 0, 0)
    }
}

fn family(address: IpAddr) -> Family {
    if address.is_ipv4() {
        Family::V4
    } else {
        Family::V6
    }
}

fn octets(addresses: &[IpAddr]) -> Vec<u8> {
    let each = addresses.iter().flat_map(|address| match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    });
    each.collect()
}

/// A group record with `auxiliary` words of data behind it.
pub fn record(kind: u8, group: IpAddr, sources: &[IpAddr], auxiliary: u8) -> Vec<u8> {
    let [high, low] = (sources.len() as u16).to_be_bytes();
    let data = vec![0xa5; usize::from(auxiliary) * 4];
    [
        vec![kind, auxiliary, high, low],
        octets(&[group]),
        octets(sources),
        data,
    ]
    .concat()
}

/// An IP packet, with its checksums still to be made.
#[derive(Debug, Clone)]
pub struct Packet {
    pub from: IpAddr,
    pub to: IpAddr,
    pub hop_limit: u8,
    /// Of IPv4.
    pub options: Vec<u8>,
    /// Of IPv6: the type of each, and what follows its first two bytes.
    pub headers: Vec<(u8, Vec<u8>)>,
    protocol: u8,
    body: Vec<u8>,
    /// Bytes in the frame behind the packet.
    padding: usize,
}

impl Packet {
    fn new(from: IpAddr, to: IpAddr, body: Vec<u8>) -> Self {
        Self {
            from,
            to,
            hop_limit: 1,
            options: vec![0x94, 4, 0, 0],
            headers: vec![(HOP_BY_HOP, vec![5, 2, 0, 0, 1, 0])],
            protocol: family(to).pick(IGMP, ICMPV6),
            body,
            padding: 0,
        }
    }

    /// Of IGMPv1, IGMPv2 or MLDv1. `tenths` is the time to answer.
    pub fn old_query(from: IpAddr, group: Option<IpAddr>, tenths: u8) -> Self {
        let family = family(from);
        let [high, low] = (u16::from(tenths) * 100).to_be_bytes();
        let start = family.pick(
            vec![0x11, tenths, 0, 0],
            vec![130, 0, 0, 0, high, low, 0, 0],
        );
        let body = [start, octets(&[group.unwrap_or(family.unspecified())])];
        Self::new(
            from,
            group.unwrap_or(family.link_local_group(1)),
            body.concat(),
        )
    }

    /// Makes a query one of IGMPv3 or MLDv2. `flags` are S and QRV.
    pub fn extended(mut self, flags: u8, interval: u8, sources: &[IpAddr]) -> Self {
        self.body.extend([flags, interval, 0, sources.len() as u8]);
        self.body.extend(octets(sources));
        self
    }

    /// Gives hosts the longest time to answer that the field can hold.
    pub fn slowest(mut self) -> Self {
        self.body[family(self.to).pick(1..2, 4..6)].fill(0xff);
        self
    }

    fn old(from: IpAddr, to: IpAddr, kinds: [u8; 2], group: IpAddr) -> Self {
        let start = family(to).pick(vec![kinds[0], 0, 0, 0], vec![kinds[1], 0, 0, 0, 0, 0, 0, 0]);
        Self::new(from, to, [start, octets(&[group])].concat())
    }

    /// MLD has no version like IGMPv1.
    pub fn old_report(from: IpAddr, group: IpAddr, version: u8) -> Self {
        Self::old(
            from,
            group,
            [if version == 1 { 0x12 } else { 0x16 }, 131],
            group,
        )
    }

    pub fn leave(from: IpAddr, group: IpAddr) -> Self {
        Self::old(from, family(group).link_local_group(2), [0x17, 132], group)
    }

    pub fn report(from: IpAddr, records: &[Vec<u8>]) -> Self {
        let (family, [high, low]) = (family(from), (records.len() as u16).to_be_bytes());
        let start = vec![family.pick(0x22, 143), 0, 0, 0, 0, 0, high, low];
        Self::new(
            from,
            family.link_local_group(22),
            [start, records.concat()].concat(),
        )
    }

    /// RFC 4286. `kind` is 0 for an advertisement, 1 for a solicitation and 2 for a termination.
    pub fn router_discovery(from: IpAddr, kind: u8) -> Self {
        let family = family(from);
        let to = family.link_local_group(if kind == 1 { 2 } else { 106 });
        Self::new(
            from,
            to,
            vec![family.pick(0x30, 151) + kind, 20, 0, 0, 0, 125, 0, 2],
        )
    }

    pub fn pim_hello(from: IpAddr) -> Self {
        let to = family(from).link_local_group(13);
        Self::new(from, to, vec![0x20, 0, 0, 0, 0, 1, 0, 2, 0, 105]).plain(PIM)
    }

    pub fn data(from: IpAddr, group: IpAddr) -> Self {
        Self::new(from, group, vec![0, 9, 0, 0, 0, 8, 0, 0]).plain(UDP)
    }

    fn plain(mut self, protocol: u8) -> Self {
        (self.protocol, self.options, self.headers) = (protocol, Vec::new(), Vec::new());
        self
    }

    /// Changes what a receiver must not care about.
    pub fn dressed(mut self, random: &mut Rng) -> Self {
        match random.u8(..4) {
            0 => self.options.clear(),
            1 => self.options.splice(..0, [1; 36]).for_each(drop),
            _ => {}
        }
        if let Some((_, options)) = self.headers.first_mut() {
            if random.bool() {
                options.splice(..0, [0, 0, 1, 4, 0, 0, 0, 0]);
            }
            if random.bool() {
                self.headers
                    .push((DESTINATION_OPTIONS, vec![1, 4, 0, 0, 0, 0]));
            }
        }
        // The length of an old query tells its version.
        let is_old_query = matches!((self.body[0], self.body.len()), (0x11, 8) | (130, 24));
        if !is_old_query && random.bool() {
            self.body.extend(vec![0xee; random.usize(1..200)]);
        }
        self.padding = random.usize(..2) * random.usize(1..100);
        self
    }

    /// From the station `station`, which tells the frame from all others.
    pub fn frame(&self, station: Mac) -> Vec<u8> {
        let (mut body, ends) = (self.body.clone(), octets(&[self.from, self.to]));
        let [high, low] = (body.len() as u16).to_be_bytes();
        let pseudo_header = [&ends[..], &[high, low, 0, self.protocol]].concat();
        let summed = [family(self.to).pick(&[][..], &pseudo_header), &body].concat();
        body[2..4].copy_from_slice(&frame::checksum(&summed).to_be_bytes());
        let mut frame = if let (IpAddr::V4(from), IpAddr::V4(to)) = (self.from, self.to) {
            let [_, b, c, d] = to.octets();
            let to = (Mac([1, 0, 0x5e, b & 0x7f, c, d]), to.octets());
            frame::ipv4(
                to,
                (station, from.octets()),
                self.protocol,
                &self.options,
                &body,
            )
        } else {
            let mut next = self.protocol;
            for (kind, rest) in self.headers.iter().rev() {
                body = [&[next, (rest.len() / 8) as u8][..], rest, &body].concat();
                next = *kind;
            }
            let [high, low] = (body.len() as u16).to_be_bytes();
            let fixed = [0x60, 0, 0, 0, high, low, next, self.hop_limit];
            let to = Mac([0x33, 0x33, ends[28], ends[29], ends[30], ends[31]]);
            frame::ethernet(to, station, 0x86dd, &[&fixed[..], &ends, &body].concat())
        };
        frame.extend(vec![0xff; self.padding]);
        frame
    }
}
