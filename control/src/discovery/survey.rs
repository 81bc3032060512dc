//! Gathers what discovery says of this switch from the switch's model and from the kernel.

use std::{net::IpAddr, ptr};

use trestle_dataplane::PortInfo;

use super::{
    config::MAX_ADDRESSES,
    local::{Local, LocalAddress, LocalPort},
};
use crate::{
    config::Config,
    mib::{entity, system},
    switch::Switch,
};

pub fn survey(switch: &Switch, config: &Config, ports: &[PortInfo]) -> Local {
    let policy = switch.policy();
    let port = |info: &PortInfo| {
        let settings = config.port(&info.name)?;
        let description = if settings.alias.is_empty() {
            &info.name
        } else {
            &settings.alias
        };
        let port = LocalPort {
            name: info.name.clone(),
            alias: entity::port_alias(config, &info.name).into(),
            description: description.clone().into(),
            ifindex: info.ifindex,
            mac: info.mac,
            mtu: info.mtu,
            pvid: policy
                .ports
                .get(&info.number)
                .and_then(|port| port.pvid)
                .filter(|_| policy.vlan_aware),
            // The far end of a local port is this machine, which is no neighbour.
            link_up: info.link_up && settings.enabled && !info.local,
            link_downs: info.link_downs,
            settings: settings.discovery.clone(),
        };
        Some((info.number, port))
    };
    Local {
        chassis: switch.address(),
        chassis_alias: entity::chassis_alias(config, switch.address()).into(),
        name: config.snmp.system_name().into(),
        description: system::description().into(),
        addresses: management_addresses(config, &interface_addresses()),
        ports: ports.iter().filter_map(port).collect(),
        discovery: config.discovery.clone(),
        lldp: config.lldp.clone(),
        pdp: config.pdp.clone(),
    }
}

/// Those configured, or else those at which another machine can reach the SNMP agent.
fn management_addresses(config: &Config, machine: &[LocalAddress]) -> Vec<LocalAddress> {
    let reaches_far = |ip: &IpAddr| {
        !ip.is_loopback() && !matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local())
    };
    let first_of_family = |ipv4: bool| {
        machine
            .iter()
            .map(|address| address.ip)
            .find(|ip| ip.is_ipv4() == ipv4 && reaches_far(ip))
    };
    let mut chosen = config.discovery.management_addresses.clone();
    if chosen.is_empty() && config.snmp.enabled {
        let listening = config
            .snmp
            .listen
            .iter()
            .flatten()
            .map(|socket| socket.ip());
        let direct = listening.filter_map(|ip| {
            if ip.is_unspecified() {
                first_of_family(ip.is_ipv4())
            } else {
                Some(ip)
            }
        });
        let through_master = config
            .snmp
            .agentx
            .iter()
            .filter_map(|_| first_of_family(true));
        chosen = direct.chain(through_master).filter(reaches_far).collect();
        chosen.sort();
        chosen.dedup();
        chosen.truncate(MAX_ADDRESSES);
    }
    let locate = |ip| {
        machine
            .iter()
            .copied()
            .find(|address| address.ip == ip)
            .unwrap_or(LocalAddress { ip, ifindex: None })
    };
    chosen.into_iter().map(locate).collect()
}

/// The machine's IP addresses; none if the kernel will not say.
fn interface_addresses() -> Vec<LocalAddress> {
    let mut list = ptr::null_mut();
    // SAFETY: `list` is a valid place for the result.
    if unsafe { libc::getifaddrs(&mut list) } != 0 {
        return Vec::new();
    }
    // SAFETY: each link is null or an entry of the list, which is freed only below.
    let follow = |link: *mut libc::ifaddrs| unsafe { link.as_ref() };
    let entries = std::iter::successors(follow(list), |entry| follow(entry.ifa_next));
    let addresses = entries
        .filter_map(|entry| {
            let socket = entry.ifa_addr;
            // SAFETY: an address is null or has the layout that its family names.
            let ip = unsafe {
                match socket.as_ref()?.sa_family.into() {
                    libc::AF_INET => IpAddr::from(
                        (*socket.cast::<libc::sockaddr_in>())
                            .sin_addr
                            .s_addr
                            .to_ne_bytes(),
                    ),
                    libc::AF_INET6 => {
                        IpAddr::from((*socket.cast::<libc::sockaddr_in6>()).sin6_addr.s6_addr)
                    }
                    _ => return None,
                }
            };
            // SAFETY: every entry has a name, which is a C string.
            let ifindex = unsafe { libc::if_nametoindex(entry.ifa_name) };
            Some(LocalAddress {
                ip,
                ifindex: (ifindex != 0).then_some(ifindex),
            })
        })
        .collect();
    // SAFETY: `list` came from getifaddrs, and nothing borrows from it any more.
    unsafe { libc::freeifaddrs(list) };
    addresses
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_that_lead_to_the_agent_are_offered() {
        let machine = [
            "127.0.0.1",
            "192.0.2.1",
            "192.0.2.2",
            "fe80::1",
            "2001:db8::1",
        ]
        .map(|ip| LocalAddress {
            ip: ip.parse().unwrap(),
            ifindex: Some(7),
        });
        for (text, expected) in [
            ("", ""),
            ("snmp.listen = '127.0.0.1:161'", ""),
            ("snmp.listen = '192.0.2.2:161'", "192.0.2.2"),
            (
                "snmp.listen = ['[::]:161', '0.0.0.0:161']",
                "192.0.2.1 2001:db8::1",
            ),
            ("snmp = { listen = '0.0.0.0:161', enabled = false }", ""),
            ("snmp.agentx = '/run/master'", "192.0.2.1"),
            (
                "discovery.management_addresses = ['198.51.100.9']",
                "198.51.100.9",
            ),
        ] {
            let offered = management_addresses(&toml::from_str(text).unwrap(), &machine);
            let offered: Vec<_> = offered
                .iter()
                .map(|address| address.ip.to_string())
                .collect();
            assert_eq!(offered.join(" "), expected, "{text}");
        }
    }
}
