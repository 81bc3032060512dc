//! What is known of each port. Readers and link events never wait for the port manager.

use std::{collections::BTreeMap, sync::Arc};

use crossbeam::channel::{Receiver, Sender, bounded};
use parking_lot::Mutex;

use crate::{PortInfo, PortNo, Tables, kernel::links::Interface};

/// Dates what was seen of a link, since announcements and answers can overtake each other.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Sighting {
    pub ifindex: u32,
    pub carrier_changes: u32,
}

impl Sighting {
    pub fn of(interface: &Interface) -> Self {
        Self {
            ifindex: interface.index,
            carrier_changes: interface.carrier_changes,
        }
    }

    fn is_before(self, other: Self) -> bool {
        self.ifindex == other.ifindex && self.carrier_changes < other.carrier_changes
    }
}

pub(crate) struct Board {
    tables: Arc<Tables>,
    ports: Mutex<BTreeMap<PortNo, (PortInfo, Sighting)>>,
    warnings: Mutex<BTreeMap<PortNo, Vec<String>>>,
    /// The index and name of each interface that has no link to one with another index.
    unlinked: Mutex<BTreeMap<PortNo, (u32, String)>>,
    /// Has a message when one of those is up.
    unlinked_is_up: (Sender<()>, Receiver<()>),
    changed: (Sender<()>, Receiver<()>),
}

impl Board {
    pub fn new(tables: Arc<Tables>) -> Self {
        Self {
            tables,
            ports: Mutex::default(),
            warnings: Mutex::default(),
            unlinked: Mutex::default(),
            unlinked_is_up: bounded(1),
            changed: bounded(1),
        }
    }

    pub fn ports(&self) -> Vec<PortInfo> {
        self.ports
            .lock()
            .values()
            .map(|(info, _)| info.clone())
            .collect()
    }

    pub fn port(&self, port: PortNo) -> Option<PortInfo> {
        self.ports.lock().get(&port).map(|(info, _)| info.clone())
    }

    pub fn warnings(&self) -> BTreeMap<PortNo, Vec<String>> {
        self.warnings.lock().clone()
    }

    /// Replaces a port's warnings, and logs each that comes or goes.
    pub fn set_warnings(&self, port: PortNo, name: &str, now: Vec<String>) {
        let before = match now.is_empty() {
            true => self.warnings.lock().remove(&port),
            false => self.warnings.lock().insert(port, now.clone()),
        };
        let before = before.unwrap_or_default();
        for gone in before.iter().filter(|it| !now.contains(it)) {
            let cause = gone.split_once("; ").map_or(&**gone, |(cause, _)| cause);
            tracing::info!("port {name}: no longer so: {cause}");
        }
        for new in now.iter().filter(|it| !before.contains(it)) {
            tracing::warn!("port {name}: {new}");
        }
        if now != before {
            let _ = self.changed.0.try_send(());
        }
    }

    /// For a port that is out of service, whose fault says enough.
    pub fn clear_warnings(&self, port: PortNo) {
        self.warnings.lock().remove(&port);
    }

    pub fn watch_carrier(&self, port: PortNo, interface: &Interface) {
        let mut unlinked = self.unlinked.lock();
        match interface.peer {
            Some((peer, _)) if peer != interface.index => unlinked.remove(&port),
            _ => unlinked.insert(port, (interface.index, interface.name.clone())),
        };
    }

    /// The interfaces that are up, and whose loss of carrier the kernel may keep back.
    pub fn slow_to_announce(&self) -> Vec<(u32, String)> {
        let (ports, unlinked) = (self.ports.lock(), self.unlinked.lock());
        let is_up = |port| ports.get(port).is_some_and(|(info, _)| info.link_up);
        (unlinked.iter().filter(|(port, _)| is_up(*port)))
            .map(|(_, interface)| interface.clone())
            .collect()
    }

    /// Wakes whoever found [`Self::slow_to_announce`] empty.
    pub fn carrier_to_watch(&self) -> &Receiver<()> {
        &self.unlinked_is_up.1
    }

    pub fn changes(&self) -> Receiver<()> {
        self.changed.1.clone()
    }

    /// Records a port, and opens or closes it to frames if its link has changed.
    pub fn publish(&self, mut info: PortInfo, seen: Sighting) {
        let mut ports = self.ports.lock();
        let old = ports.get(&info.number);
        if old.is_some_and(|(_, last)| seen.is_before(*last)) {
            return;
        }
        let dropped =
            old.is_some_and(|(old, last)| old.link_up && (!info.link_up || seen != *last));
        info.link_downs = old.map_or(0, |(old, _)| old.link_downs) + u64::from(dropped);
        (self.tables).note_link_downs(info.number, Some(info.link_downs));
        if dropped || old.is_none_or(|(old, _)| old.link_up != info.link_up) {
            self.tables.set_link(info.number, info.link_up);
        }
        if info.link_up && self.unlinked.lock().contains_key(&info.number) {
            let _ = self.unlinked_is_up.0.try_send(());
        }
        let changed = old.is_none_or(|(old, _)| *old != info);
        ports.insert(info.number, (info, seen));
        drop(ports);
        if changed {
            let _ = self.changed.0.try_send(());
        }
    }

    /// The quick way for a lost carrier. All else waits until the manager has looked.
    pub fn announce(&self, interface: &Interface) {
        let seen = Sighting::of(interface);
        let lost = (self.ports.lock().values())
            .find(|(info, last)| info.link_up && !interface.link_up && last.is_before(seen))
            .map(|(info, _)| PortInfo {
                link_up: false,
                admin_up: interface.admin_up,
                ..info.clone()
            });
        if let Some(info) = lost {
            self.publish(info, seen);
        }
    }

    pub fn withdraw(&self, port: PortNo) {
        self.ports.lock().remove(&port);
        self.clear_warnings(port);
        self.unlinked.lock().remove(&port);
        self.tables.note_link_downs(port, None);
        self.tables.set_link(port, false);
        let _ = self.changed.0.try_send(());
    }
}
