//! Frames that the BPF program copies to the control process.

use crate::PortNo;

/// Each kind has a rate limit of its own on each port.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PuntKind {
    Bpdu,
    /// LLDP, PDP, and any link-local frame that is of no other kind.
    Discovery,
    /// IPv4 to a link-local address.
    Lmp,
    /// IGMP, MLD and PIM, which are forwarded as well.
    Snoop,
    /// Link-local protocols that Trestle does not speak: pause, LACP and 802.1X.
    Other,
}

impl PuntKind {
    pub const ALL: [Self; 5] = [
        Self::Bpdu,
        Self::Discovery,
        Self::Lmp,
        Self::Snoop,
        Self::Other,
    ];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Bpdu => "bpdu",
            Self::Discovery => "discovery",
            Self::Lmp => "lmp",
            Self::Snoop => "snoop",
            Self::Other => "other",
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Punt {
    pub port: PortNo,
    pub kind: PuntKind,
    /// From the destination address on, with any VLAN tag in place.
    pub frame: Vec<u8>,
}
