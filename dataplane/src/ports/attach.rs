//! Takes an interface over, and gives it back as it was.

use std::{io, os::fd::OwnedFd, sync::atomic::Ordering::SeqCst};

use trestle_ebpf::{Hook, Link};

use super::{Manager, moderation::Moderation, pair::Pair, sockets::Sockets};
pub(super) use crate::drivers::Path;
use crate::{
    Datapath, Error, PortMode, PortNo, PortSpec,
    drivers::{Driver, Offer},
    error::Context,
    kernel::{
        claim, descriptors,
        ethtool::{Channels, Ethtool, Offloads, hides_tags},
        links::Interface,
    },
    tables::set_member,
};

/// Offloads that hide tags from XDP, drop tagged frames or merge frames.
pub(super) const HARMFUL_OFFLOADS: [&str; 6] = [
    "rx-vlan-hw-parse",
    "rx-vlan-stag-hw-parse",
    "rx-vlan-filter",
    "rx-vlan-stag-filter",
    "rx-lro",
    "rx-gro-hw",
];

/// All that was done to an interface.
pub(super) struct Attachment {
    /// As last seen.
    pub interface: Interface,
    pub driver: &'static Driver,
    pub queues_before_xdp: u32,
    /// Set while we keep the NIC's channels lowered.
    pub channels: Option<Channels>,
    pub path: Path,
    why: String,
    was_up: bool,
    offloads: Offloads,
    claims: Vec<OwnedFd>,
    programs: Vec<Link>,
    pub pair: Option<Pair>,
    pub sockets: Option<Sockets>,
    pub moderation: Moderation,
}

impl Attachment {
    pub fn mode(&self, datapath: Datapath) -> Option<PortMode> {
        let sockets = self.sockets.as_ref()?;
        let (hook, transfer) = match (self.path, &sockets.refusal) {
            (Path::Tc, _) => ("tc", String::new()),
            (Path::GenericXdp, _) => ("generic-xdp", String::new()),
            (_, Some(refusal)) => ("native-xdp", format!("; it refused zero-copy: {refusal}")),
            _ => match sockets.shape.why_copied {
                Some(why) => ("native-xdp", format!("; {why}")),
                None => ("native-xdp", " and zero-copy".into()),
            },
        };
        Some(PortMode {
            hook: hook.into(),
            zero_copy: sockets.zero_copy,
            cut_through: datapath != Datapath::Xsk && !sockets.zero_copy,
            queues: sockets.shape.rx_queues,
            why: format!("{}{transfer}", self.why),
        })
    }
}

impl Manager {
    pub(super) fn attach(
        &mut self,
        port: PortNo,
        spec: &PortSpec,
        interface: Interface,
    ) -> Result<Attachment, Error> {
        let check_room = || descriptors::check_room(0, format_args!("port {}", spec.name));
        check_room()?;
        let mut attachment = Attachment {
            was_up: interface.admin_up,
            interface,
            driver: Driver::named(""),
            queues_before_xdp: 0,
            channels: None,
            path: Path::Tc,
            why: String::new(),
            offloads: Offloads::default(),
            claims: Vec::new(),
            programs: Vec::new(),
            pair: None,
            sockets: None,
            moderation: Moderation::default(),
        };
        let taken = self.take_over(port, spec, &mut attachment);
        match check_room().and(taken) {
            Ok(()) => Ok(attachment),
            Err(error) => {
                self.detach(port, attachment);
                Err(error)
            }
        }
    }

    fn take_over(
        &mut self,
        port: PortNo,
        spec: &PortSpec,
        attachment: &mut Attachment,
    ) -> Result<(), Error> {
        let (name, index) = (&spec.name, attachment.interface.index);
        let failed = |step: &str| format!("cannot {step} {name}");
        attachment
            .claims
            .push(claim::exclusive(index).context(failed("claim"))?);
        attachment.programs.push(
            self.maps
                .programs
                .attach(Hook::EgressGuard, index)
                .context(failed("attach to"))?,
        );
        self.maps
            .programs
            .set_port(index, Some(port.index()))
            .context(failed("register"))?;
        self.maps.tables.shared().ports[port.index()]
            .ifindex
            .store(index, SeqCst);

        self.attach_xdp(spec, attachment)
            .context(failed("attach XDP to"))?;
        if attachment.path == Path::Tc {
            let pair = attachment.pair.insert(
                self.create_pair(port)
                    .context(failed("create a veth pair for"))?,
            );
            self.start_pair(pair, name)
                .context(failed("set up the veth pair of"))?;
            self.maps.tables.shared().ports[port.index()]
                .pair_ifindex
                .store(pair.near, SeqCst);
            attachment.programs.push(
                self.maps
                    .programs
                    .attach(Hook::TcIngress, index)
                    .context(failed("attach to"))?,
            );
        }
        attachment
            .claims
            .push(claim::promiscuous(index).context(failed("listen to all addresses on"))?);
        self.open_sockets(port, attachment)
            .map_err(|error| socket_error(name, &error))?;
        self.links
            .set_up(index, !spec.shutdown)
            .context(failed("bring up"))
    }

    /// Picks the port's path, and attaches its XDP program if it has one.
    fn attach_xdp(
        &mut self,
        spec: &PortSpec,
        attachment: &mut Attachment,
    ) -> Result<(), trestle_ebpf::Error> {
        let Attachment {
            interface,
            driver,
            queues_before_xdp,
            path,
            why,
            programs,
            ..
        } = attachment;
        let mut attach = |hook| {
            self.maps
                .programs
                .attach(hook, interface.index)
                .map(|link| programs.push(link))
        };
        let (physical, ethtool) = (interface.kind.is_empty(), Ethtool::open(&interface.name)?);
        if physical {
            attachment.offloads = ethtool.turn_off(|name| HARMFUL_OFFLOADS.contains(&name))?;
        }
        (*driver, *queues_before_xdp) = (Driver::named(&ethtool.driver()), ethtool.queues().0);
        let offer = Offer::new(driver, interface, self.links.xdp_features(interface.index));
        let strips_tags = physical && ethtool.offloads()?.iter().any(|name| hides_tags(name));
        (*path, *why) = offer.path(self.datapath, spec.local, strips_tags);
        let attached = match path {
            Path::NativeXdp => attach(Hook::NativeXdp),
            Path::VethXdp => attach(Hook::VethXdp),
            Path::GenericXdp | Path::Tc => Ok(()),
        };
        if let Err(refusal) = attached {
            (*path, *why) = offer.fallback(self.datapath, &refusal.to_string());
        }
        if *path == Path::GenericXdp {
            attach(Hook::GenericXdp)?;
        }
        Ok(())
    }

    /// Undoes as much as was done. The interface may be gone, so errors mean nothing here.
    pub(super) fn detach(&mut self, port: PortNo, mut attachment: Attachment) {
        let (shared, index) = (self.maps.tables.shared(), attachment.interface.index);
        set_member(&shared.cut_through, port, false);
        set_member(&shared.xdp_egress, port, false);
        shared.ports[port.index()].peer_mac.store(0, SeqCst);
        attachment.moderation.end(&mut self.links);
        self.close_sockets(port, &mut attachment);
        if attachment.claims.is_empty() {
            return;
        }
        if !attachment.was_up {
            let _ = self.links.set_up(index, false);
        }
        attachment.programs.clear();
        let _ = self.maps.programs.set_port(index, None);
        self.maps.tables.shared().ports[port.index()]
            .ifindex
            .store(0, SeqCst);
        if let Some(pair) = attachment.pair {
            let _ = self.links.delete(pair.near);
        }
        if let Ok(Some(interface)) = self.links.numbered(index, None) {
            let _ = Ethtool::open(&interface.name)
                .and_then(|ethtool| ethtool.switch(&attachment.offloads, true));
            let _ = self.links.set_up(index, attachment.was_up);
        }
    }
}

pub(super) fn socket_error(name: &str, error: &io::Error) -> Error {
    let cure = match error.raw_os_error() {
        Some(libc::EBUSY) => "; stop the program that has an AF_XDP socket on it",
        Some(libc::EAFNOSUPPORT) => "; boot a kernel built with CONFIG_XDP_SOCKETS",
        _ => "",
    };
    Error::new(format!(
        "cannot open an AF_XDP socket on {name}: {error}{cure}"
    ))
}
