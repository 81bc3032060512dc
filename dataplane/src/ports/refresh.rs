//! Brings a port into step with its interface, which anybody may change, delete or create again.

use std::{
    sync::atomic::Ordering::{Relaxed, SeqCst},
    time::{Duration, Instant},
};

use super::{
    MAX_MTU, Manager, Port,
    attach::{Attachment, socket_error},
    board::Sighting,
    check,
};
use crate::{
    DropReason, Error, Mac, PortInfo, PortNo, PortSet,
    counters::count_drops,
    error::Context,
    header::HEADER_LEN,
    kernel::{ethtool::Ethtool, links::Interface},
    tables::set_member,
};

const RETRY: Duration = Duration::from_secs(10);

/// An attempt to attach that got past the checks and still failed.
pub(super) struct Failure {
    ifindex: u32,
    at: Instant,
    error: Error,
}

impl Manager {
    /// Attaches, detaches or updates `port`, and publishes the result. An error is the port's fault.
    pub(super) fn refresh(&mut self, number: PortNo, port: &mut Port) -> Result<(), Error> {
        let result = self.synchronise(number, port);
        if let Err(fault) = &result {
            let last = self
                .board
                .port(number)
                .unwrap_or_else(|| unseen(number, port));
            let info = PortInfo {
                link_up: false,
                mode: None,
                fault: Some(fault.to_string()),
                ..last
            };
            self.board.publish(info, Sighting::default());
            if let Some(attachment) = port.attachment.take() {
                self.detach(number, attachment);
            }
        }
        result
    }

    fn synchronise(&mut self, number: PortNo, port: &mut Port) -> Result<(), Error> {
        let (shown, interface) = self.look_up(number, port)?;
        self.refuse_successor(number, &shown)?;
        if let Some(replaced) = port
            .attachment
            .take_if(|attachment| attachment.interface.index != interface.index)
        {
            self.maps.tables.set_link(number, false);
            self.detach(number, replaced);
        }
        let Some(attachment) = &mut port.attachment else {
            check::check(&mut self.links, &port.spec, &interface)?;
            // An attempt raises link events of its own, which must not set off the next.
            let index = interface.index;
            if let Some(failure) = port
                .failure
                .as_ref()
                .filter(|failure| failure.ifindex == index && failure.at.elapsed() < RETRY)
            {
                return Err(failure.error.clone());
            }
            let attached = self.attach(number, &port.spec, interface);
            port.failure = attached.as_ref().err().map(|error| Failure {
                ifindex: index,
                at: Instant::now(),
                error: error.clone(),
            });
            port.attachment = Some(attached?);
            return self.synchronise(number, port);
        };
        self.count_kernel_drops(number, attachment, &interface)?;
        if interface.mtu > MAX_MTU && interface.mtu != attachment.interface.mtu {
            tracing::warn!(
                "{} now has MTU {}, but frames above {MAX_MTU} are dropped; lower it",
                port.spec.name,
                interface.mtu
            );
        }
        attachment.interface = interface;
        self.keep_sockets_fit(number, attachment)
            .map_err(|error| socket_error(&port.spec.name, &error))?;

        let (interface, mode) = (&attachment.interface, attachment.mode(self.datapath));
        self.describe_to_bpf(
            number,
            attachment,
            mode.as_ref().is_some_and(|mode| mode.cut_through),
        );
        let ethtool = Ethtool::open(&interface.name).context("cannot open a socket")?;
        let (speed_mbps, full_duplex) = ethtool.speed();
        let info = PortInfo {
            number,
            name: port.spec.name.clone(),
            ifindex: shown.index,
            mac: shown.mac,
            mtu: interface.mtu,
            driver: ethtool.driver(),
            speed_mbps,
            full_duplex,
            admin_up: interface.admin_up,
            link_up: interface.link_up,
            link_downs: 0,
            local: port.spec.local,
            mode,
            fault: None,
        };
        self.board.publish(info, Sighting::of(interface));
        Ok(())
    }

    /// The interface that users know the port by, and the one to attach to.
    fn look_up(&mut self, number: PortNo, port: &Port) -> Result<(Interface, Interface), Error> {
        if port.spec.local {
            return self.local_pair(number, &port.spec.name);
        }
        check::find(&mut self.links, &port.spec.name)
            .map(|interface| (interface.clone(), interface))
    }

    fn keep_sockets_fit(
        &mut self,
        port: PortNo,
        attachment: &mut Attachment,
    ) -> std::io::Result<()> {
        let shape = self.shape(attachment.path, &attachment.interface)?;
        // Frames stuck in the ring of a dead link would leave when it comes back, out of their time.
        let unsent = (0..self.crew.len()).map(|worker| {
            self.maps
                .tables
                .worker_lane(worker)
                .worker
                .unsent
                .load(Relaxed)
        });
        let stuck = !attachment.interface.link_up
            && unsent.map(PortSet).any(|unsent| unsent.contains(port));
        if stuck
            || attachment
                .sockets
                .as_ref()
                .is_none_or(|sockets| sockets.shape != shape)
        {
            self.close_sockets(port, attachment);
            self.open_sockets(port, attachment)?;
            let Interface {
                index, admin_up, ..
            } = attachment.interface;
            // Zero-copy sockets leave the link down.
            if self
                .links
                .numbered(index, None)?
                .is_some_and(|now| admin_up && !now.admin_up)
            {
                self.links.set_up(index, true)?;
            }
        }
        Ok(())
    }

    fn describe_to_bpf(&mut self, port: PortNo, attachment: &Attachment, cut_through: bool) {
        let interface = &attachment.interface;
        let takes_redirects = self.limit_redirects(port, attachment);
        // Skipping the veth would skip a qdisc on this end and an XDP program on the other.
        let elsewhere = matches!(interface.peer, Some((_, Some(_)))) && !interface.has_qdisc;
        let host = elsewhere
            .then(|| self.links.peer_of(interface).ok().flatten())
            .flatten()
            .filter(|host| !host.has_xdp);
        let shared = self.maps.tables.shared();
        let words = &shared.ports[port.index()];
        words
            .max_len
            .store(interface.mtu.min(MAX_MTU) + HEADER_LEN as u32, SeqCst);
        words
            .peer_mac
            .store(host.map_or(0, |host| host.mac.bits()), SeqCst);
        set_member(&shared.xdp_egress, port, takes_redirects);
        set_member(&shared.cut_through, port, cut_through);
    }

    fn count_kernel_drops(
        &mut self,
        port: PortNo,
        attachment: &mut Attachment,
        now: &Interface,
    ) -> Result<(), Error> {
        let counters = &self.maps.tables.manager_lane().ports[port.index()];
        count_drops(
            counters,
            DropReason::TxFailed,
            now.tx_dropped
                .saturating_sub(attachment.interface.tx_dropped),
        );
        count_drops(
            counters,
            DropReason::RxOverflow,
            now.rx_missed.saturating_sub(attachment.interface.rx_missed),
        );
        if let Some(sockets) = &mut attachment.sockets {
            self.count_overflows(port, sockets);
        }
        if let Some(pair) = &mut attachment.pair {
            let near = self
                .links
                .numbered(pair.near, None)
                .context("cannot list the interfaces")?;
            let near = near
                .filter(|near| near.admin_up)
                .ok_or_else(|| Error::new("its private veth pair was removed or taken down"))?;
            let before = std::mem::replace(&mut pair.dropped, near.tx_dropped);
            count_drops(
                counters,
                DropReason::RxOverflow,
                pair.dropped.saturating_sub(before),
            );
        }
        Ok(())
    }
}

/// A port whose interface has never been there.
fn unseen(number: PortNo, port: &Port) -> PortInfo {
    PortInfo {
        number,
        name: port.spec.name.clone(),
        ifindex: 0,
        mac: Mac::default(),
        mtu: 0,
        driver: String::new(),
        speed_mbps: None,
        full_duplex: true,
        admin_up: !port.spec.shutdown,
        link_up: false,
        link_downs: 0,
        local: port.spec.local,
        mode: None,
        fault: None,
    }
}
