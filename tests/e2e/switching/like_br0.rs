//! Each scenario runs on a Linux bridge's `br0` and on a local port of that name.

use std::{
    net::{Ipv4Addr, UdpSocket},
    time::Duration,
};

use super::local_port::ping;
use crate::support::*;

/// The scenario gets a machine at 10.0.0.100 that snoops, with a host on each of two ports.
fn on_both(scenario: impl Fn(&Node, &[Host; 2])) {
    for is_linux in [true, false] {
        eprintln!("on {}", if is_linux { "Linux" } else { "Trestle" });
        let (mut bridge, hosts) = Bridge::with_hosts();
        if is_linux {
            bridge.linux_bridge("", &["p1", "p2"]);
            bridge.ip("link set br0 type bridge mcast_snooping 1");
        } else {
            bridge.configure("snooping.enabled = true\n[[port]]\nname = 'br0'\nlocal = true");
            bridge.start("--no-stp p1 p2");
        }
        bridge.ip("address add 10.0.0.100/24 dev br0");
        ping(&hosts[0], "10.0.0.100");
        scenario(&bridge, &hosts);
    }
}

#[test]
fn its_address_is_not_learned_from_the_network() {
    on_both(|machine, [h1, h2]| {
        let (mac, own) = (machine.mac_of("br0"), machine.wire_on("br0"));
        let (thief, sender) = (h1.wire(), h2.wire());
        thief.send(&frame::numbered(Mac::BROADCAST, mac, 1));
        assert_eq!(frame::number(&sender.next_numbered()), Some(1));
        sender.send(&frame::numbered(mac, h2.mac, 2));
        sender.send(&frame::numbered(Mac::BROADCAST, h2.mac, 3));
        assert!(own.numbers_before(3).contains(&2));
        assert_eq!(thief.numbers_before(3), [0; 0]);
    });
}

#[test]
fn its_mtu_follows_the_smallest_port_until_it_is_given_one() {
    on_both(|machine, [h1, _]| {
        let becomes = |mtu: u32| {
            wait_for_eq("the MTU", mtu, || {
                machine.link_details("br0")["mtu"].clone()
            });
        };
        h1.ip("link set eth0 mtu 3000");
        machine.ip("link set p1 mtu 3000\nlink set p2 mtu 2000");
        becomes(2000);
        machine.ip("link set p2 mtu 3000");
        becomes(3000);
        ping(h1, "-M do -s 2972 10.0.0.100");
        machine.ip("link set br0 mtu 1400\nlink set p2 mtu 2500");
        ping(h1, "10.0.0.100");
        holds_for(Duration::from_millis(300), "the MTU stays", || {
            machine.link_details("br0")["mtu"] == 1400
        });
    });
}

#[test]
fn it_is_running_while_a_port_forwards() {
    on_both(|machine, [h1, h2]| {
        let has_carrier = || !machine.ip("link show br0").contains("NO-CARRIER");
        wait_until("br0 has a carrier", has_carrier);
        h1.ip("link set eth0 down");
        ping(h2, "10.0.0.100");
        assert!(has_carrier());
        h2.ip("link set eth0 down");
        wait_until("br0 has no carrier", || !has_carrier());
        h1.ip("link set eth0 up");
        wait_until("br0 has a carrier", has_carrier);
        ping(h1, "10.0.0.100");
    });
}

#[test]
fn it_speaks_ipv6_and_joins_groups() {
    on_both(|machine, [h1, _]| {
        h1.add_ipv6();
        machine.enable_ipv6(&["br0"]);
        machine.ip("address add fd00::100/64 dev br0 nodad");
        ping(h1, "fd00::100");

        let (group, any) = (Ipv4Addr::new(239, 1, 2, 3), Ipv4Addr::UNSPECIFIED);
        let listener = machine.enter(|| UdpSocket::bind((any, 5000)).unwrap());
        listener
            .join_multicast_v4(&group, &Ipv4Addr::new(10, 0, 0, 100))
            .unwrap();
        listener.set_nonblocking(true).unwrap();
        let sender = h1.enter(|| UdpSocket::bind((h1.ipv4, 0)).unwrap());
        wait_until("the group reaches the machine", || {
            sender.send_to(b"hello", (group, 5000)).unwrap();
            listener.recv(&mut [0; 8]).is_ok()
        });
    });
}

#[test]
fn it_overhears_other_stations_only_while_it_is_promiscuous() {
    on_both(|machine, [h1, h2]| {
        h1.ping(h2);
        let (own, sender, receiver) = (machine.wire_on("br0"), h1.wire(), h2.wire());
        let overhears = || {
            sender.send(&frame::numbered(h2.mac, h1.mac, 1));
            sender.send(&frame::numbered(Mac::BROADCAST, h1.mac, 2));
            assert_eq!(receiver.numbers_before(2), [1]);
            own.numbers_before(2) == [1]
        };
        assert!(!overhears());
        machine.ip("link set br0 promisc on");
        wait_until("br0 overhears", overhears);
        machine.ip("link set br0 promisc off");
        wait_until("br0 overhears no more", || !overhears());
    });
}

#[test]
fn it_carries_tagged_frames_and_interfaces_on_top_of_it() {
    on_both(|machine, [h1, _]| {
        let (own, far, mac) = (machine.wire_on("br0"), h1.wire(), machine.mac_of("br0"));
        let inward = frame::tagged(&frame::numbered(mac, h1.mac, 1), 10);
        far.send(&inward);
        own.expect_frame(&inward);
        let outward = frame::tagged(&frame::numbered(h1.mac, mac, 2), 10);
        own.send(&outward);
        far.expect_frame(&outward);

        machine.ip("link add upper link br0 up type macvlan\naddress add 10.0.1.100/24 dev upper");
        h1.ip("address add 10.0.1.1/24 dev eth0");
        ping(machine, "10.0.1.1");
    });
}
