//! MAC addresses.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

/// An IEEE 802 address, in wire order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    pub const BROADCAST: Self = Self([0xff; 6]);
    /// Where BPDUs go.
    pub const BRIDGE_GROUP: Self = Self([0x01, 0x80, 0xc2, 0, 0, 0]);
    /// Where discovery frames go; no bridge of any kind forwards it.
    pub const NEAREST_BRIDGE: Self = Self([0x01, 0x80, 0xc2, 0, 0, 0x0e]);

    /// Multicast or broadcast.
    pub const fn is_group(self) -> bool {
        self.0[0] & 1 != 0
    }

    /// One of 01:80:C2:00:00:00 to 0F, which IEEE 802.1D keeps to one link.
    pub const fn is_link_local(self) -> bool {
        self.bits() & !(0x0f << 40) == Self::BRIDGE_GROUP.bits()
    }

    /// The address as a little-endian load from a frame gives it.
    pub(crate) const fn bits(self) -> u64 {
        let [a, b, c, d, e, f] = self.0;
        u64::from_le_bytes([a, b, c, d, e, f, 0, 0])
    }

    pub(crate) const fn from_bits(bits: u64) -> Self {
        let [a, b, c, d, e, f, _, _] = bits.to_le_bytes();
        Self([a, b, c, d, e, f])
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

impl fmt::Debug for Mac {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a MAC address; write it like 02:00:5e:10:00:01")]
pub struct ParseMacError(String);

impl FromStr for Mac {
    type Err = ParseMacError;

    /// Takes every usual spelling: pairs, fours, sixes or no groups at all, in either case.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let refusal = || ParseMacError(text.chars().take(40).collect());
        let groups: Vec<&str> = text.trim().split([':', '-', '.', ' ']).collect();
        let width = match groups.len() {
            count @ (1 | 2 | 3 | 6) => 12 / count,
            _ => return Err(refusal()),
        };
        let mut value = 0;
        for group in groups {
            // Solaris, macOS and net-snmp drop the leading zero of a pair.
            let whole = group.len() == width || (width == 2 && group.len() == 1);
            if !whole || !group.bytes().all(|digit| digit.is_ascii_hexdigit()) {
                return Err(refusal());
            }
            value = value << (4 * width) | u64::from_str_radix(group, 16).map_err(|_| refusal())?;
        }
        Ok(Self::from_bits(value.swap_bytes() >> 16))
    }
}

impl Serialize for Mac {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Mac {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(D::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_gives_one_address() {
        for text in [
            "02:00:5e:0a:bc:01",
            "02-00-5E-0A-BC-01",
            "0200.5e0a.bc01",
            "0200-5e0a-bc01",
            "02005e-0abc01",
            "02005E0ABC01",
            "2:0:5e:a:bc:1",
            " 02 00 5E 0A BC 01 ",
        ] {
            assert_eq!(text.parse(), Ok(Mac([2, 0, 0x5e, 0x0a, 0xbc, 1])), "{text}");
        }
    }

    #[test]
    fn near_misses_are_refused() {
        for text in [
            "",
            "02:00:5e:0a:bc",
            "02:00:5e:0a:bc:+1",
            "02005e0abc0",
            "02::5e:0a:bc:01",
            "é2005e0abc0",
        ] {
            assert!(text.parse::<Mac>().is_err(), "{text}");
        }
    }

    #[test]
    fn link_local_is_exactly_sixteen_addresses() {
        for last in 0..=255 {
            assert_eq!(Mac([1, 0x80, 0xc2, 0, 0, last]).is_link_local(), last < 16);
        }
        assert!(!Mac([1, 0x80, 0xc2, 0, 1, 0]).is_link_local());
    }
}
