//! IDRP between real speakers, and against a scripted peer.

mod domains;
mod scripted;
mod tshark;

use crate::support::{Bridge, link, snmp};

fn oid(arcs: &str) -> String {
    format!("1.3.6.1.3.7903.{arcs}")
}

/// A switch that is not running yet, with one port that leads nowhere.
fn router(label: &str) -> Bridge {
    let router = Bridge::new(label);
    link(&router, "p1", &router, "unused");
    router
}

/// `settings` continue the `[idrp]` section.
fn configure(router: &Bridge, domain: u8, settings: &str) {
    router.configure(&format!(
        "{}\n[idrp]\nrdi = '49.0{domain}'\n{settings}",
        snmp::SETTINGS
    ));
}

fn peer(id: u8, address: &str, domain: u8) -> String {
    format!("[[idrp.peer]]\nid = {id}\naddress = '{address}'\nrdi = '49.0{domain}'\n")
}
