//! Ports that belong to one interface, and not to whichever has their name.

use std::fs;

use super::Manager;
use crate::{
    Dataplane, Error, PortInfo, PortNo, PortSet,
    error::Context,
    kernel::{
        links::{Interface, Links},
        netns,
    },
};

impl Dataplane {
    /// Each of these ports keeps to the first interface that it is attached to. A later one of
    /// the same name is left alone.
    pub fn set_transient(&self, ports: PortSet) {
        self.manager.lock().transient = ports;
    }
}

impl Manager {
    pub(super) fn refuse_successor(&self, number: PortNo, found: &Interface) -> Result<(), Error> {
        let is_successor = |port: &PortInfo| port.ifindex != 0 && port.ifindex != found.index;
        if self.transient.contains(number)
            && self.board.port(number).as_ref().is_some_and(is_successor)
        {
            return Err(Error::new(
                "its interface is gone, and the port is transient",
            ));
        }
        Ok(())
    }
}

/// The index of the interface that has this name or alternative name. It needs no privilege.
pub fn interface_index(name: &str) -> Result<Option<u32>, Error> {
    let found = Links::default().named(name);
    Ok(found
        .context("cannot list the interfaces")?
        .map(|it| it.index))
}

/// Whether there is an interface with this index. It needs no privilege.
pub fn interface_exists(index: u32) -> Result<bool, Error> {
    if index == 0 {
        return Ok(false);
    }
    let found = Links::default().numbered(index, None);
    Ok(found.context("cannot list the interfaces")?.is_some())
}

/// Names this boot and this network namespace. An index means the same interface only while
/// this stays the same. It needs no privilege.
pub fn interface_numbering() -> Result<String, Error> {
    let boot =
        fs::read_to_string("/proc/sys/kernel/random/boot_id").context("cannot read the boot ID")?;
    let namespace = netns::cookie().context("cannot identify the network namespace")?;
    Ok(format!("{}/{namespace}", boot.trim()))
}
