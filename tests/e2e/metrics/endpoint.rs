//! Where the endpoint listens, and the health check.

use std::{net::TcpListener, time::Duration};

use super::{DEFAULT_ADDRESS, Scrape, get};
use crate::support::*;

fn is_served(bridge: &Bridge, address: &str) -> bool {
    get(bridge, address, "/healthz").is_ok_and(|(status, _)| status == 200)
}

#[test]
fn a_taken_address_stops_the_bridge_only_if_it_was_asked_for() {
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    let owner = bridge.enter(|| TcpListener::bind(DEFAULT_ADDRESS)).unwrap();
    let refusal = bridge.start_fails("--metrics 127.0.0.1:9942 p1 p2");
    assert!(
        refusal.contains("cannot serve metrics on 127.0.0.1:9942"),
        "{refusal}"
    );

    bridge.start("--no-stp p1 p2");
    bridge.wait_for_log("cannot serve metrics on 127.0.0.1:9942");
    h1.ping(&h2);

    // Its owner may only be restarting, so the default address is taken only on request.
    drop(owner);
    bridge.cli("set bridge.ageing_time 100s");
    holds_for(Duration::from_millis(300), "it stays free", || {
        !is_served(&bridge, DEFAULT_ADDRESS)
    });
    bridge.cli(&format!("set metrics.listen {DEFAULT_ADDRESS}"));
    wait_until("it is served", || is_served(&bridge, DEFAULT_ADDRESS));

    bridge.cli("set metrics.listen 127.0.0.1:9000");
    wait_until("the new address is served", || {
        is_served(&bridge, "127.0.0.1:9000")
    });
    bridge.cli("set metrics.listen [::]:9000");
    wait_until("a wider address on the same port is served", || {
        is_served(&bridge, "[::1]:9000")
    });
    bridge.cli("set metrics.listen 192.0.2.1:9000");
    bridge.wait_for_log("cannot serve metrics on 192.0.2.1:9000");
    assert!(is_served(&bridge, "[::1]:9000"), "the old address stays");
    bridge.cli("set metrics.enabled false");
    wait_until("nothing listens", || {
        !bridge.run("ss -Hltn").contains(":9000")
    });
}

#[test]
fn healthz_names_a_stuck_worker_and_a_stuck_control_loop() {
    let (mut bridge, [_h1]) = Bridge::with_hosts();
    // The supervisor replaces a hung control process after a time that grows with this.
    bridge.configure("[stp]\nhello_time = \"9s\"\n");
    bridge.start("p1");
    for (thread, name) in [
        (bridge.thread("worker"), "worker"),
        (bridge.control_id(), "the control loop"),
    ] {
        wait_until("the bridge is healthy", || {
            is_served(&bridge, DEFAULT_ADDRESS)
        });
        let _held = HeldThread::new(thread);
        wait_until(&format!("/healthz names {name}"), || {
            let (status, body) = get(&bridge, DEFAULT_ADDRESS, "/healthz").unwrap();
            status == 503 && body.contains(name)
        });
        if name == "worker" {
            assert_eq!(Scrape::of(&bridge).sum("trestle_healthy", &[]), 0.0);
        }
    }
}
