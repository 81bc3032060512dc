//! Connects the machine to the switch and the socket. All of it is under the service's one lock.

use std::{
    io,
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use anyhow::Context;
use tracing::{info, warn};
use trestle_dataplane::{PortInfo, PortSet};

use super::{
    config::Config,
    host,
    machine::{ChannelState, Event, Host, LinkState, Memory, Node, Status, Transmit, word},
    mib::Notifier,
    show,
    socket::Socket,
    wire::UDP_PORT,
};
use crate::switch::{Slot, Switch};

/// How often the machine's addresses and interfaces are read, and a failed socket is tried again.
const SURVEY_INTERVAL: Duration = Duration::from_secs(1);

pub struct Driver {
    pub node: Node,
    pub socket: Option<Arc<Socket>>,
    /// Why there is no socket, though LMP is on.
    pub fault: Option<String>,
    pub notifier: Notifier,
    pub stopped: bool,
    switch: Arc<Switch>,
    seen: (Arc<crate::config::Config>, Arc<[PortInfo]>),
    config: Config,
    bound_to: Option<IpAddr>,
    next_survey: Instant,
    held: PortSet,
    remembered: Memory,
}

impl Driver {
    /// Takes up where the last control process left off, so that verified ports keep forwarding.
    pub fn new(switch: &Arc<Switch>) -> Self {
        let seen = (switch.config(), switch.ports());
        let config = section(&seen.0);
        let saved = switch.restore(Slot::Lmp);
        let remembered = saved
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .unwrap_or_default();
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let first_id = (since_1970.as_micros() / 100) as u32;
        let (now, host) = (Instant::now(), host::survey(&config, switch.address()));
        Self {
            node: Node::new(now, first_id, &config, host, &seen.1, &remembered),
            socket: None,
            fault: None,
            notifier: Notifier::default(),
            stopped: false,
            switch: switch.clone(),
            seen,
            config,
            bound_to: None,
            next_survey: now + SURVEY_INTERVAL,
            held: PortSet::EMPTY,
            remembered,
        }
    }

    /// Brings the machine up to date with the settings and the ports. Returns whether it had to.
    pub fn refresh(&mut self, now: Instant) -> bool {
        let (all, ports) = (self.switch.config(), self.switch.ports());
        let is_current = Arc::ptr_eq(&all, &self.seen.0) && Arc::ptr_eq(&ports, &self.seen.1);
        if self.stopped || (is_current && self.survey_deadline().is_none_or(|at| now < at)) {
            return false;
        }
        let config = section(&all);
        let same_identity =
            (config.node_id, config.listen) == (self.config.node_id, self.config.listen);
        // A new address on the machine must not rename a node that its neighbours know.
        let host = match same_identity && self.node.has_running_channel() {
            true => Host {
                interfaces: host::interfaces(&config),
                ..self.node.host().clone()
            },
            false => host::survey(&config, self.switch.address()),
        };
        self.node.configure(now, &config, host, &ports);
        (self.config, self.seen) = (config, (all, ports));
        self.next_survey = now + SURVEY_INTERVAL;
        true
    }

    fn survey_deadline(&self) -> Option<Instant> {
        self.config.enabled.then_some(self.next_survey)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.node
            .poll_timeout()
            .into_iter()
            .chain(self.survey_deadline())
            .min()
    }

    pub fn open_socket(&mut self) -> anyhow::Result<()> {
        let listen = self.config.listen;
        if self.config.enabled && (self.socket.is_none() || self.bound_to != listen) {
            self.socket = None;
            let socket = Socket::open(listen).with_context(|| {
                let place = listen.map_or("every address".into(), |address| address.to_string());
                format!("LMP cannot listen on UDP port {UDP_PORT} of {place}; set lmp.listen to an address of this machine on which the port is free")
            })?;
            (self.socket, self.bound_to) = (Some(Arc::new(socket)), listen);
        }
        Ok(())
    }

    /// After the start, a socket that cannot be had is reported once and tried again.
    pub fn keep_socket_open(&mut self) {
        let fault = self.open_socket().err().map(|error| format!("{error:#}"));
        if let Some(fault) = fault.as_ref().filter(|_| fault != self.fault) {
            warn!("{fault}");
        }
        self.fault = fault;
    }

    /// Carries out all that the machine has asked for.
    pub fn flush(&mut self, now: Instant) {
        self.apply_holds();
        while let Some(transmit) = self.node.poll_transmit() {
            self.send(transmit);
        }
        self.socket.take_if(|_| !self.config.enabled);
        let memory = self.node.memory();
        if memory != self.remembered {
            let bytes = serde_json::to_vec(&memory).unwrap_or_default();
            self.switch.checkpoint(Slot::Lmp, &bytes);
            self.remembered = memory;
        }
        let mut status = None;
        while let Some(event) = self.node.poll_event() {
            let status = status.get_or_insert_with(|| self.node.status());
            log(&event, status);
            for notification in self.notifier.handle(now, &event, status) {
                self.switch.notify(notification);
            }
        }
    }

    fn apply_holds(&mut self) {
        let held = self.node.held_ports();
        for port in ((held - self.held) | (self.held - held)).iter() {
            self.switch.hold_port(port, held.contains(port));
        }
        self.held = held;
        super::gate::apply(&self.switch, &self.config, &self.seen.1, held);
    }

    fn send(&mut self, transmit: Transmit) {
        match transmit {
            Transmit::Frame { port, bytes } => {
                self.switch.inject(port, &bytes);
            }
            Transmit::Datagram {
                channel,
                route,
                bytes,
            } => {
                let socket = self
                    .socket
                    .as_ref()
                    .ok_or(io::ErrorKind::NotConnected.into());
                if let Err(error) = socket.and_then(|socket| socket.send(route, &bytes)) {
                    self.node.handle_send_failure(channel, error.kind());
                }
            }
        }
    }
}

/// With no `[lmp]` table, a section that is empty and switched off.
fn section(all: &crate::config::Config) -> Config {
    all.lmp.clone().unwrap_or_else(|| Config {
        enabled: false,
        ..Config::default()
    })
}

fn log(event: &Event, status: &Status) {
    match event {
        Event::Channel {
            id,
            state: ChannelState::Up,
            ..
        } => info!("LMP channel {id} is up"),
        Event::Channel {
            id,
            problem: Some(problem),
            ..
        } => warn!("LMP channel {id} is down: {problem}"),
        Event::Channel { id, .. } => info!("LMP channel {id} is down"),
        Event::Unprotected { neighbor, .. } => warn!("LMP has only one channel left to {neighbor}"),
        Event::TeLink { id, to, .. } => info!("LMP TE link {id} is {}", word(to)),
        Event::TeLinkMismatch { id, theirs } => {
            warn!("LMP TE link {id} does not match the neighbour's TE link {theirs}")
        }
        Event::DataLink { name, to, .. } => {
            let link = status
                .data_links
                .iter()
                .find(|it| it.config.name == *name && it.state == *to);
            let name = crate::text::printable(name);
            match link.and_then(show::diagnosis) {
                Some(why) if *to != LinkState::Unverified => {
                    warn!("LMP data link {name} is {}: {why}", word(to))
                }
                _ => info!("LMP data link {name} is {}", word(to)),
            }
        }
    }
}
