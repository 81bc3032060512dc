//! The control process's hold on the data plane. Opening it takes no privilege.

use std::{
    io,
    os::fd::{AsFd, OwnedFd},
};

use crate::{Dimensions, Injector, Punts, Tables};

/// What [`Dataplane::handles`](crate::Dataplane::handles) gives, to be sent to another process.
pub struct Handles {
    pub dimensions: Dimensions,
    /// Keep them in this order.
    pub fds: Vec<OwnedFd>,
}

pub struct Remote {
    pub tables: Tables,
    pub bpdus: Punts,
    /// Every other kind of punted frame.
    pub punts: Punts,
    pub injector: Injector,
}

impl Remote {
    pub fn open(handles: Handles) -> io::Result<Self> {
        let [shared, fdb, lanes, bpdus, punts, inject, doorbell] =
            <[OwnedFd; 7]>::try_from(handles.fds)
                .map_err(|_| io::Error::other("some handles are missing"))?;
        Ok(Self {
            tables: Tables::map(
                [shared.as_fd(), fdb.as_fd(), lanes.as_fd()],
                handles.dimensions,
            )?,
            bpdus: Punts::open(bpdus)?,
            punts: Punts::open(punts)?,
            injector: Injector::open(inject, doorbell)?,
        })
    }
}
