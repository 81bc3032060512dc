//! Starts the services.

use std::sync::Arc;

use crate::{service::Service, switch::Switch};

/// Those that must have their say before spanning tree first opens a port.
pub(super) fn start_early(switch: &Arc<Switch>) -> anyhow::Result<()> {
    start(switch, crate::lmp::start)
}

/// The SNMP agent comes last, since it gathers the MIBs of the others.
pub(super) fn start_others(switch: &Arc<Switch>) -> anyhow::Result<()> {
    start(switch, crate::discovery::start)?;
    start(switch, crate::snooping::start)?;
    start(switch, crate::idrp::start)?;
    start(switch, crate::metrics::start)?;
    start(switch, crate::mib::q_bridge::start)?;
    start(switch, crate::snmp::start)?;
    Ok(())
}

/// A failure stops the bridge's first start. Later, it is better to bridge without the service.
fn start<S: Service>(
    switch: &Arc<Switch>,
    start: impl FnOnce(&Arc<Switch>) -> anyhow::Result<Arc<S>>,
) -> anyhow::Result<()> {
    match start(switch) {
        Ok(service) => switch.add_service(service),
        Err(error) if switch.control_restarts() == 0 => return Err(error),
        Err(error) => tracing::error!("{error:#}; going on without it"),
    }
    Ok(())
}
