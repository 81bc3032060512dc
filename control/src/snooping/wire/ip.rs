//! The Ethernet and IP headers in front of a membership message.

use std::net::IpAddr;

use super::{Error, Protocol, Reader};

const DOT1Q: u16 = 0x8100;
const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const HOP_BY_HOP: u8 = 0;
const DESTINATION_OPTIONS: u8 = 60;

pub struct Datagram<'a> {
    pub tag: Option<u16>,
    pub source: IpAddr,
    pub protocol: u8,
    /// Without the Ethernet padding.
    pub payload: &'a [u8],
    /// The sum of the IPv6 pseudo-header; IGMP and PIM over IPv4 have none.
    pseudo_header: u64,
}

impl<'a> Datagram<'a> {
    pub fn parse(frame: &'a [u8]) -> Result<Self, Error> {
        let mut frame = Reader(frame);
        frame.take(12)?;
        let (tag, ether_type) = match frame.u16()? {
            DOT1Q => (Some(frame.u16()? & 0x0fff), frame.u16()?),
            ether_type => (None, ether_type),
        };
        match ether_type {
            IPV4 => Self::ipv4(tag, frame),
            IPV6 => Self::ipv6(tag, frame),
            _ => Err(Error::Malformed),
        }
    }

    fn ipv4(tag: Option<u16>, mut packet: Reader<'a>) -> Result<Self, Error> {
        let mut fields = Reader(packet.0);
        let [version_and_length, _] = fields.array()?;
        let total_length = usize::from(fields.u16()?);
        fields.take(2)?;
        let is_fragment = fields.u16()? & 0x3fff != 0;
        let [_, protocol, _, _] = fields.array()?;
        let source = fields.address(Protocol::Igmp)?;

        let header_length = usize::from(version_and_length & 0x0f) * 4;
        if version_and_length >> 4 != 4 || header_length < 20 || is_fragment {
            return Err(Error::Malformed);
        }
        let mut packet = Reader(packet.take(total_length)?);
        verify(sum(packet.take(header_length)?))?;
        Ok(Self {
            tag,
            source,
            protocol,
            payload: packet.0,
            pseudo_header: 0,
        })
    }

    fn ipv6(tag: Option<u16>, mut packet: Reader<'a>) -> Result<Self, Error> {
        let [version, _, _, _] = packet.array()?;
        let length = usize::from(packet.u16()?);
        let [mut protocol, _] = packet.array()?;
        let addresses = packet.take(32)?;
        if version >> 4 != 6 {
            return Err(Error::Malformed);
        }
        let mut rest = Reader(packet.take(length)?);
        while matches!(protocol, HOP_BY_HOP | DESTINATION_OPTIONS) {
            let [next, extra_length] = rest.array()?;
            rest.take(6 + usize::from(extra_length) * 8)?;
            protocol = next;
        }
        Ok(Self {
            tag,
            source: Reader(addresses).address(Protocol::Mld)?,
            protocol,
            payload: rest.0,
            pseudo_header: sum(addresses) + rest.0.len() as u64 + u64::from(protocol),
        })
    }

    /// The payload, if the checksum in it is right.
    pub fn checked_payload(&self) -> Result<&'a [u8], Error> {
        verify(self.pseudo_header + sum(self.payload))?;
        Ok(self.payload)
    }
}

pub fn sum(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .zip([8, 0].iter().cycle())
        .map(|(&byte, shift)| u64::from(byte) << shift)
        .sum()
}

/// A one's complement sum is all ones exactly when the plain sum is a non-zero multiple of 0xffff.
fn verify(sum: u64) -> Result<(), Error> {
    if sum != 0 && sum.is_multiple_of(0xffff) {
        Ok(())
    } else {
        Err(Error::Checksum)
    }
}
