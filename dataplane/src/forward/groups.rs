//! Where snooped multicast goes (RFC 4541, section 2.1.2).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use hashbrown::HashMap;

use crate::{
    Multicast, PortSet, SnoopedVlan,
    header::{Header, IPV4, IPV6},
};

const IGMP: u8 = 2;
const HOP_BY_HOP: u8 = 0;
const ICMPV6: u8 = 58;

#[derive(Default)]
pub(crate) struct Groups {
    /// With their lists of groups moved to `members`.
    vlans: HashMap<u16, SnoopedVlan>,
    members: HashMap<(u16, IpAddr), PortSet>,
}

enum Audience {
    /// A report of the old kind, which silences every other host that hears it.
    Routers,
    Members(IpAddr),
}

impl Groups {
    pub fn new(multicast: Multicast) -> Self {
        let mut groups = Self::default();
        for mut vlan in multicast.vlans {
            let members = std::mem::take(&mut vlan.groups).into_iter();
            groups
                .members
                .extend(members.map(|(group, ports)| ((vlan.vlan, group), ports)));
            groups.vlans.insert(vlan.vlan, vlan);
        }
        groups
    }

    /// The ports that want the frame, or `None` if it must flood to `flood`.
    pub fn ports(&self, vlan: u16, header: &Header<'_>, flood: PortSet) -> Option<PortSet> {
        let snooped = self.vlans.get(&vlan)?;
        let (audience, flooded) = match (header.ether_type, header.destination.0) {
            (IPV4, [0x01, 0x00, 0x5e, ..]) if snooped.igmp_querier => {
                (ipv4_audience(header.payload)?, snooped.igmp_flooded)
            }
            (IPV6, [0x33, 0x33, ..]) if snooped.mld_querier => {
                (ipv6_audience(header.payload)?, snooped.mld_flooded)
            }
            _ => return None,
        };
        Some(match audience {
            Audience::Routers => snooped.routers,
            Audience::Members(group) => {
                let members = self
                    .members
                    .get(&(vlan, group))
                    .copied()
                    .unwrap_or_default();
                members | snooped.routers | (flooded & flood)
            }
        })
    }
}

fn ipv4_audience(packet: &[u8]) -> Option<Audience> {
    let group = Ipv4Addr::from(*packet.get(16..)?.first_chunk::<4>()?);
    if packet[9] == IGMP {
        let header_len = usize::from(packet[0] & 0x0f) * 4;
        return matches!(packet.get(header_len)?, 0x12 | 0x16 | 0x17).then_some(Audience::Routers);
    }
    let link_local = matches!(group.octets(), [224, 0, 0, _]);
    (group.is_multicast() && !link_local).then_some(Audience::Members(group.into()))
}

fn ipv6_audience(packet: &[u8]) -> Option<Audience> {
    let group = Ipv6Addr::from(*packet.get(24..)?.first_chunk::<16>()?);
    if packet[6] == HOP_BY_HOP && *packet.get(40)? == ICMPV6 {
        let options_len = (usize::from(*packet.get(41)?) + 1) * 8;
        return matches!(packet.get(40 + options_len)?, 131 | 132).then_some(Audience::Routers);
    }
    // Neighbour discovery must work even for a host whose report was lost.
    let always_flooded = matches!(
        group.segments(),
        [0xff02, 0, 0, 0, 0, 0, 0, _] | [0xff02, 0, 0, 0, 0, 1, 0xff00..=0xffff, _]
    );
    (group.is_multicast() && !always_flooded).then_some(Audience::Members(group.into()))
}
