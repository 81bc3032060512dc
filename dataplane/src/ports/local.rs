//! The local port: a veth pair, one end for the machine's own stack and the other a port.

use super::Manager;
use crate::{
    Error,
    error::Context,
    kernel::links::{Interface, Links, VethEnd},
};

/// Both ends are in the machine's namespace, so they outlive a killed process. This marks them
/// as ours to use again, with whatever addresses the user gave them.
const MARK: &str = "Trestle's own, behind its local port";

/// The machine's end and the bridge's, if they exist.
pub(super) fn find(links: &mut Links, name: &str) -> Result<Option<(Interface, Interface)>, Error> {
    let Some(outer) = links.named(name).context("cannot list the interfaces")? else {
        return Ok(None);
    };
    match links.peer_of(&outer) {
        Ok(Some(inner)) if inner.alias == MARK && matches!(outer.peer, Some((_, None))) => {
            Ok(Some((outer, inner)))
        }
        _ => Err(Error::new(format!(
            "cannot create the local port {name}: that interface exists; choose another name"
        ))),
    }
}

impl Manager {
    /// The machine's end and the bridge's, made if need be.
    pub(super) fn local_pair(&mut self, name: &str) -> Result<(Interface, Interface), Error> {
        let failed = format!("cannot create the local port {name}");
        if let Some((outer, mut inner)) = find(&mut self.links, name)? {
            if inner.mtu != outer.mtu && self.links.set_mtu(inner.index, outer.mtu).is_ok() {
                inner.mtu = outer.mtu;
            }
            return Ok((outer, inner));
        }
        let end = |name| VethEnd {
            name,
            ..VethEnd::default()
        };
        let outer = self
            .links
            .create_veth(end(name), end("trestle-l%d"), 1500)
            .context(&failed)?;
        self.links
            .set_alias(outer.peer.map_or(0, |(inner, _)| inner), MARK)
            .context(&failed)?;
        self.links.set_up(outer.index, true).context(&failed)?;
        find(&mut self.links, name)?.ok_or_else(|| Error::new(failed))
    }
}
