//! What the control process asks of each protocol that runs beside spanning tree.
//!
//! Each module has `pub fn start(switch: &Arc<Switch>) -> anyhow::Result<Arc<impl Service>>`.

use std::{any::Any, sync::Arc};

use trestle_dataplane::Punt;

use crate::{metrics::Samples, mib::Tree, report::Report};

/// Something that a service may have to act on.
#[derive(Debug, Clone)]
pub enum Event {
    /// The configuration changed.
    Config,
    /// A port came, went or changed.
    Ports,
    /// A frame was punted.
    Frame(Punt),
}

pub trait Service: Any + Send + Sync {
    /// The word after `trestle show`.
    fn name(&self) -> &'static str;

    /// Called on the main loop, so it must only queue the event for the service's own thread.
    fn handle(&self, event: &Event);

    fn show(&self) -> Option<Report> {
        None
    }

    fn metrics(&self, _samples: &mut Samples) {}

    fn mibs(self: Arc<Self>, _tree: &mut Tree) {}

    /// Says goodbye to neighbours. Returns within a fraction of a second.
    fn shutdown(&self) {}
}
