//! A [`Policy`] in the form that is quick to consult.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use trestle_ebpf::layout::{STATIC_DOUBT, StaticRoute, VLAN_IDS};

use super::OwnAddresses;
use crate::{
    MAX_PORTS, Mac, Mirror, Policy, PortNo, PortPolicy, PortSet, StaticEntry, VlanMembers,
    header::{Header, VID_BITS, is_tag},
};

#[derive(Clone)]
pub(crate) struct Rules {
    pub vlan_aware: bool,
    pub flood_bpdus: bool,
    pub snooping: bool,
    pub discovery_address: Option<Mac>,
    pub mirror: Option<Mirror>,
    /// The configured ports, without a mirror's destination.
    pub bridging: PortSet,
    pub guarded: PortSet,
    pub learners: PortSet,
    pub isolated: PortSet,
    pub flood_unicast: PortSet,
    pub flood_multicast: PortSet,
    pub flood_broadcast: PortSet,
    /// No policy has these: the port manager knows them.
    pub own: OwnAddresses,
    /// Ports that send at least one VLAN tagged.
    trunks: PortSet,
    ports: [PortPolicy; MAX_PORTS],
    vlans: Box<[VlanMembers; VLAN_IDS]>,
    statics: HashMap<Mac, Vec<StaticEntry>>,
}

impl Rules {
    pub fn new(policy: &Policy) -> Self {
        let ports_where = |wanted: fn(&PortPolicy) -> bool| -> PortSet {
            policy
                .ports
                .iter()
                .filter(|(_, port)| wanted(port))
                .map(|(number, _)| *number)
                .collect()
        };
        let mut vlans = Box::new([VlanMembers::default(); VLAN_IDS]);
        let mut trunks = PortSet::EMPTY;
        for (id, vlan) in policy.vlans.range(1..VID_BITS) {
            vlans[usize::from(*id)] = *vlan;
            trunks = trunks | (vlan.members - vlan.untagged);
        }
        let mut statics = HashMap::<_, Vec<_>>::new();
        for entry in &policy.statics {
            statics.entry(entry.address).or_default().push(*entry);
        }
        let mirror_port = policy
            .mirror
            .map_or(PortSet::EMPTY, |mirror| PortSet::only(mirror.to));
        Self {
            vlan_aware: policy.vlan_aware,
            flood_bpdus: policy.flood_bpdus,
            snooping: policy.snooping,
            discovery_address: policy
                .discovery_address
                .filter(|address| address.is_group()),
            mirror: policy.mirror.map(|mirror| Mirror {
                to: mirror.to,
                received_on: mirror.received_on - mirror_port,
                sent_on: mirror.sent_on - mirror_port,
            }),
            bridging: ports_where(|_| true) - mirror_port,
            guarded: ports_where(|port| port.guarded),
            learners: ports_where(|port| port.learning),
            isolated: ports_where(|port| port.isolated),
            flood_unicast: ports_where(|port| port.flood_unicast),
            flood_multicast: ports_where(|port| port.flood_multicast),
            flood_broadcast: ports_where(|port| port.flood_broadcast),
            own: OwnAddresses::new(),
            trunks,
            ports: std::array::from_fn(|index| {
                policy
                    .ports
                    .get(&PortNo::from_index(index))
                    .copied()
                    .unwrap_or_default()
            }),
            vlans,
            statics,
        }
    }

    #[inline]
    pub fn port(&self, port: PortNo) -> &PortPolicy {
        &self.ports[port.index()]
    }

    #[inline]
    pub fn vlan(&self, id: u16) -> VlanMembers {
        self.vlans[usize::from(id & VID_BITS)]
    }

    /// Whether frames to this address end here.
    pub fn consumes(&self, destination: Mac) -> bool {
        match destination {
            Mac::BRIDGE_GROUP => !self.flood_bpdus,
            other => other.is_link_local() || Some(other) == self.discovery_address,
        }
    }

    /// The ports that isolation keeps `ingress` from.
    pub fn isolated_from(&self, ingress: PortNo) -> PortSet {
        if self.isolated.contains(ingress) {
            self.isolated
        } else {
            PortSet::EMPTY
        }
    }

    /// The ports whose frames are copied to somewhere, and so may take no short cut.
    pub fn mirrored(&self) -> PortSet {
        if !self.promiscuous().is_empty() {
            return self.bridging;
        }
        self.mirror
            .map_or(PortSet::EMPTY, |mirror| mirror.received_on | mirror.sent_on)
    }

    pub fn has_statics(&self) -> bool {
        !self.statics.is_empty()
    }

    pub fn has_static(&self, address: Mac) -> bool {
        self.statics.contains_key(&address)
    }

    /// The ports allowed by the most specific static entry that applies.
    pub fn static_ports(&self, address: Mac, vlan: u16, ingress: PortNo) -> Option<PortSet> {
        (self.statics.get(&address)?.iter())
            .filter(|entry| entry.vlan.is_none_or(|own| own == vlan))
            .filter(|entry| entry.receive_port.is_none_or(|own| own == ingress))
            .max_by_key(|entry| (entry.receive_port.is_some(), entry.vlan.is_some()))
            .map(|entry| entry.allowed)
    }

    /// The static entries as the BPF program has them: it follows only those that name one port.
    pub fn static_routes(&self) -> BTreeMap<u64, StaticRoute> {
        let route = |entries: &[StaticEntry]| match entries {
            [only] if only.receive_port.is_none() && only.allowed.len() == 1 => StaticRoute {
                vlan: only.vlan.unwrap_or(0),
                port: only.allowed.0.trailing_zeros() as u16,
            },
            _ => StaticRoute {
                vlan: 0,
                port: STATIC_DOUBT,
            },
        };
        self.statics
            .iter()
            .map(|(address, entries)| (address.bits(), route(entries)))
            .collect()
    }

    /// The outer tag that a frame of `vlan` has as it leaves by `port`.
    #[inline]
    pub fn egress_tag(&self, header: &Header<'_>, vlan: u16, port: PortNo) -> Option<u16> {
        if !self.vlan_aware {
            return header.tag;
        }
        // On a trunk, an inner tag laid bare would carry the frame into another VLAN.
        let would_hop = is_tag(header.ether_type) && self.trunks.contains(port);
        let untagged = self.vlan(vlan).untagged.contains(port) && !would_hop;
        (!untagged).then_some(header.tag.unwrap_or(0) & !VID_BITS | vlan)
    }
}
