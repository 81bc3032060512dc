//! Veth hosts leave checksums and segmentation to hardware that is not there.

use std::net::Ipv4Addr;

use super::lan::Lan;
use super::transfer::{self, checksum_errors, receive, udp_frame, udp_socket};
use crate::support::*;

fn talk_both_protocols_over_both_versions([h1, h2]: &[Host; 2], megabytes: usize) {
    let (first, second) = (h1.add_ipv6(), h2.add_ipv6());
    transfer::udp(&udp_socket(h1, h1.ipv4), &udp_socket(h2, h2.ipv4));
    transfer::udp(&udp_socket(h1, first), &udp_socket(h2, second));
    transfer::tcp(h1, h2, h2.ipv4, megabytes);
    transfer::tcp(h2, h1, first, megabytes);
}

/// Without a `Lan`, whose raw sockets would copy the whole transfer.
fn two_hosts(config: &str) -> (Bridge, [Host; 2]) {
    let (mut bridge, hosts) = Bridge::with_hosts();
    bridge.configure(config);
    bridge.start("--no-stp p1 p2");
    hosts[0].ping(&hosts[1]);
    (bridge, hosts)
}

#[test]
fn a_hundred_megabytes_arrive_intact_between_default_hosts() {
    let (_bridge, hosts) = two_hosts("");
    talk_both_protocols_over_both_versions(&hosts, 100);
}

#[test]
fn flooded_tcp_and_udp_have_their_checksums_finished() {
    let unlearned =
        "[[port]]\nname = \"p1\"\nlearning = false\n[[port]]\nname = \"p2\"\nlearning = false";
    let (bridge, hosts) = two_hosts(unlearned);
    talk_both_protocols_over_both_versions(&hosts, 5);
    assert_eq!(bridge.counter("p1", "cut_through"), 0);
}

#[test]
fn hosts_may_change_their_offloads_at_any_time() {
    let (_bridge, [h1, h2]) = two_hosts("");
    for change in ["gro on", "tx off", "tx on sg off"] {
        h1.run(&format!("ethtool -K eth0 {change}"));
        transfer::tcp(&h1, &h2, h2.ipv4, 2);
        transfer::tcp(&h2, &h1, h1.ipv4, 2);
    }
}

#[test]
fn hosts_talk_through_a_vxlan_tunnel_across_the_bridge() {
    let (_bridge, [h1, h2]) = two_hosts("");
    let inner = |host: &Host| Ipv4Addr::new(10, 1, 0, host.number);
    for outer_checksum in ["udpcsum", "noudpcsum"] {
        for (host, remote) in [(&h1, h2.ipv4), (&h2, h1.ipv4)] {
            host.ip(&format!(
                "link add tunnel up type vxlan id 7 remote {remote} dstport 4789 dev eth0 {outer_checksum}
                 address add {}/24 dev tunnel",
                inner(host)
            ));
        }
        transfer::udp(&udp_socket(&h1, inner(&h1)), &udp_socket(&h2, inner(&h2)));
        transfer::tcp(&h1, &h2, inner(&h2), 5);
        h1.ip("link delete tunnel");
        h2.ip("link delete tunnel");
    }
}

#[test]
fn a_wrong_checksum_stays_wrong() {
    const WRONG: u16 = 0xdead;
    const ABSENT: u16 = 0;
    let lan = Lan::<2>::start();
    let [h1, h2] = &lan.hosts;
    let socket = udp_socket(h2, h2.ipv4);
    let port = socket.local_addr().unwrap().port();
    // The first time it is flooded, and the second time its destination is known.
    for errors in 1..=2 {
        for sent in [
            udp_frame(h2, port, h1, WRONG, &[1; 100]),
            udp_frame(h2, port, h1, ABSENT, &[2; 100]),
        ] {
            lan.wire(1).send(&sent);
            lan.wire(2).expect_frame(&sent);
        }
        assert_eq!(receive(&socket), [2; 100]);
        assert_eq!(checksum_errors(h2), errors);
        lan.introduce();
    }
}
