//! Whether an interface can be a port. Nothing here changes anything.

use super::{MAX_MTU, local};
use crate::{
    Error, PortSpec,
    error::Context,
    kernel::{
        claim,
        ethtool::Ethtool,
        links::{Interface, Links},
    },
};
use trestle_ebpf::layout::MAX_QUEUES;

/// Says why [`Dataplane::add_port`](crate::Dataplane::add_port) would refuse, if it would.
pub fn check_port(spec: &PortSpec) -> Result<(), Error> {
    let mut links = Links::default();
    let interface = match spec.local {
        true => local::find(&mut links, &spec.name)?.map(|(_, inner)| inner),
        false => Some(find(&mut links, &spec.name)?),
    };
    interface.map_or(Ok(()), |interface| check(&mut links, spec, &interface))
}

pub(super) fn find(links: &mut Links, name: &str) -> Result<Interface, Error> {
    links
        .named(name)
        .context("cannot list the interfaces")?
        .ok_or_else(|| {
            Error::new(format!(
                "there is no interface named {}; `ip link` lists them",
                name.escape_debug()
            ))
        })
}

pub(super) fn check(
    links: &mut Links,
    spec: &PortSpec,
    interface: &Interface,
) -> Result<(), Error> {
    let name = &spec.name;
    let refuse = |message: String| Err(Error::new(message));
    if !interface.ethernet {
        return refuse(format!(
            "{name} is not an Ethernet interface; choose a NIC, a veth or a tap"
        ));
    }
    if claim::exclusive(interface.index)
        .is_err_and(|error| error.kind() == std::io::ErrorKind::AddrInUse)
    {
        return refuse(format!(
            "{name} is already a port of a running Trestle; remove it there first"
        ));
    }
    if let Some(master) = interface.master {
        let master = links.numbered(master, None).ok().flatten();
        let master = master.map_or_else(
            || "a bridge".into(),
            |master| format!("{} {}", master.kind, master.name),
        );
        return refuse(format!(
            "{name} is already in {master}; take it out with `ip link set {name} nomaster`"
        ));
    }
    if interface.has_xdp {
        return refuse(format!(
            "{name} already has an XDP program; stop its owner, or run `ip link set {name} xdp off`"
        ));
    }
    if interface.mtu > MAX_MTU {
        return refuse(format!(
            "{name} has MTU {}; lower it to {MAX_MTU} or less",
            interface.mtu
        ));
    }
    let (queues, _) = Ethtool::open(&interface.name)
        .context("cannot open a socket")?
        .queues();
    if queues > MAX_QUEUES {
        return refuse(format!(
            "{name} has {queues} receive queues; lower them to {MAX_QUEUES} with `ethtool -L`"
        ));
    }
    match links
        .addresses(interface.index)
        .context("cannot list the addresses")?
        .first()
    {
        Some(address) if !spec.force => refuse(format!(
            "{name} has the IP address {address}, which would stop working and may cut you off; \
             remove it, or force the port with --force or `force = true`"
        )),
        _ => Ok(()),
    }
}
